import { act } from './page.js'
import { signIn } from './signer.js'

for (const button of document.querySelectorAll('#start')) {
  act(button, async () => {
    if (window.nostr) await signIn(window.nostr)
    location.assign('/idp/nostr-login')
  })
}
