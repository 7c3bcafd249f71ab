import { claim } from './claim.js'
import { act, call, element } from './page.js'
import { ceremony } from './passkey.js'
import { authorization, onSigner } from './signer.js'

const linking = document.querySelector('#link')
onSigner(linking, async (signer, say) => {
  const { key } = await call('/.account/api/keys', { proof: await authorization(signer, linking.dataset.proof) })
  const failures = await claim(signer, key, say)
  if (failures.length > 0) alert(`The key is linked, but not every relay took your profile: ${failures.join('; ')}`)
  location.reload()
})

act(document.querySelector('#add-passkey'), async () => {
  await ceremony('create', '/.account/api/passkeys')
  location.reload()
})

act(document.querySelector('#add-script'), async (fields, say) => {
  const { client_id: id, client_secret: secret } = await call('/.account/api/scripts', fields)
  say('Copy these now; the secret is not shown again.', element('br'),
    'Client id: ', element('code', { id: 'client-id' }, id), element('br'), 'Client secret: ', element('code', { id: 'client-secret' }, secret))
})
