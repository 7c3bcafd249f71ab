import { act, call } from './page.js'
import { ceremony } from './passkey.js'
import { onSigner, showCode, signIn } from './signer.js'

onSigner(document.querySelector('[data-signers]'), async (signer) => {
  await signIn(signer)
  location.reload()
})

act(document.querySelector('#passkey'), async () => {
  await ceremony('get', '/idp/login/passkey')
  location.reload()
})

act(document.querySelector('#nip97'), async () => {
  const box = document.querySelector('#nip97-code')
  showCode(box, await call('/idp/login/nip97'))
  try {
    while (!(await call('/idp/login/nip97/poll')).answered) await new Promise((resolve) => setTimeout(resolve, 1000))
  } finally {
    box.hidden = true
  }
  location.reload()
})
