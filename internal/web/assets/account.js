import { claim } from './claim.js'
import { act, call, element } from './page.js'
import { ceremony } from './passkey.js'
import { authorization, onSigner, withSigner } from './signer.js'

const linking = document.querySelector('#link')
onSigner(linking, async (signer, say) => {
  const { key } = await call('/.account/api/keys', { proof: await authorization(signer, linking.dataset.proof) })
  await claim(signer, key, say)
  location.reload()
})

for (const button of document.querySelectorAll('#claim')) {
  const { key } = button.dataset
  act(button, (_, say) => withSigner(key, say, async (signer, say) => {
    await claim(signer, key, say)
    location.reload()
  }))
}

act(document.querySelector('#add-passkey'), async () => {
  await ceremony('create', '/.account/api/passkeys')
  location.reload()
})

act(document.querySelector('#add-script'), async (fields, say) => {
  const { client_id: id, client_secret: secret } = await call('/.account/api/scripts', fields)
  say('Copy these now; the secret is not shown again.', element('br'),
    'Client id: ', element('code', { id: 'client-id' }, id), element('br'), 'Client secret: ', element('code', { id: 'client-secret' }, secret))
})
