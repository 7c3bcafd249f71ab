import { act, call } from './page.js'
import { ceremony } from './passkey.js'
import { authorization, onSigner, showCode } from './signer.js'

onSigner(document.querySelector('[data-signers]'), async (signer) => {
  await call('/idp/login/nostr', {}, { headers: { Authorization: await authorization(signer, '/idp/login/nostr') } })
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
