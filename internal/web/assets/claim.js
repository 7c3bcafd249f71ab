// Writes the Nostr half of a link: the WebID in the key's kind 0.
import { call } from './page.js'
import { onEach, publish, query } from './relays.js'

// claim never replaces a profile that it has not seen, unless the user says that there is none.
// It returns the reasons of the relays that did not take the new one.
export async function claim(signer, key, say) {
  say('Looking for your Nostr profile…')
  const signersRelays = Object.keys(await signer.getRelays?.().catch(() => ({})) ?? {})
  let draft = await call('/.account/api/claim', { key })
  const relays = new Set([...draft.relays, ...signersRelays])
  for (;;) {
    const { values, failures } = await onEach([...relays], (relay) => query(relay, { authors: [key], kinds: [0], limit: 1 }))
    if (failures.length > 0 && !confirm(`A relay that may hold a newer profile did not answer (${failures.join('; ')}). Go on without it?`)) {
      throw new Error('Your Nostr profile was left as it is.')
    }
    draft = await call('/.account/api/claim', { key, events: values })
    if (draft.found) break
    const another = prompt('No Nostr profile was found for this key. If it has one, enter a relay that holds it, or a new profile could replace it. If it has none, leave this empty.')
    if (another === null) throw new Error('Your Nostr profile was left as it is.')
    if (another.trim() === '') break
    relays.add(another.includes('://') ? another.trim() : `wss://${another.trim()}`)
  }
  const event = draft.event.sig ? draft.event : await signer.signEvent(draft.event)
  if (event.pubkey !== key) throw new Error('The signer used another key, so nothing was published.')
  const [own, ...others] = relays
  await publish(own, event)
  return (await onEach(others, (relay) => publish(relay, event))).failures
}
