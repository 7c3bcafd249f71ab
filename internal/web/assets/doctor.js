import { claim } from './claim.js'
import { act, call } from './page.js'
import { authorization, withSigner } from './signer.js'

// A remedy that involves a key needs that key's own signature.
const signed = {
  claim: ({ key, webid }, signer, say) => claim(signer, key, say, webid),
  async link({ key, proof: path }, signer) {
    const proof = await authorization(signer, path)
    if (key && JSON.parse(atob(proof.split(' ')[1])).pubkey !== key) throw new Error('The signer holds another key, so nothing was changed.')
    await call('/.account/api/keys', { proof })
  },
}

const unsigned = {
  restore: () => call('/.account/api/profile/restore'),
  publish: () => call('/.account/api/sharing', { path: '/profile/card', audience: 'anyone' }),
}

for (const button of document.querySelectorAll('[data-remedy]')) {
  const { remedy, key } = button.dataset
  const apply = async (signer, say) => {
    await (signed[remedy] ?? unsigned[remedy])(button.dataset, signer, say)
    location.reload()
  }
  act(button, (_, say) => signed[remedy] ? withSigner(key, say, apply) : apply())
}
