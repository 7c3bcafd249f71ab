// Writes the Nostr half of a link: the WebID in the key's kind 0.
import { call } from './page.js'
import { onEach, publish, query } from './relays.js'
import { holdsSecretKey } from './secrets.js'

const MOST_RELAYS = 20
const UNTOUCHED = 'Your Nostr profile was left as it is.'

// claim adds webId, or else the account's own WebID, to the key's kind 0. A new kind 0 replaces the old one,
// so it first looks for that on the user's relays, and starts afresh only if the user says that there is none.
export async function claim(signer, key, say, webId) {
  say('Looking for your Nostr profile…')
  const signersRelays = Object.keys(await signer.getRelays?.().catch(() => ({})) ?? {})
  let draft = await call('/.account/api/claim', { key, webId })
  const [relays, events] = [[], new Map()]
  // A relay may hold a list of further relays, which may hold a newer profile.
  for (let candidates = [...draft.relays, ...signersRelays]; ;) {
    const unvisited = [...new Set(candidates.map(normalizeRelay))].filter((relay) => !relays.includes(relay)).slice(0, MOST_RELAYS - relays.length)
    if (unvisited.length === 0 && draft.found) break
    if (unvisited.length === 0) {
      const another = prompt('No Nostr profile was found for this key. If it has one, enter a relay that holds it, or a new profile could replace it. If it has none, leave this empty.')
      if (another === null) throw new Error(UNTOUCHED)
      if (holdsSecretKey(another)) throw new Error(`That looks like a secret, so it was not sent. ${UNTOUCHED}`)
      if (another.trim() === '') break
      candidates = [another]
      continue
    }
    relays.push(...unvisited)
    const { values, failures } = await onEach(unvisited, (relay) => query(relay, { authors: [key], kinds: [0, 10002], limit: 4 }))
    if (failures.length > 0 && !confirm(`A relay that may hold a newer profile did not answer (${failures.join('; ')}). Go on without it?`)) {
      throw new Error(UNTOUCHED)
    }
    for (const event of values) events.set(JSON.stringify([event?.id, event?.sig]), event)
    draft = await call('/.account/api/claim', { key, webId, events: [...events.values()] })
    candidates = draft.relays
  }
  const event = draft.event.sig ? draft.event : await signer.signEvent(draft.event)
  if (event.pubkey !== key) throw new Error('The signer used another key, so nothing was published.')
  const [own, ...others] = relays
  await publish(own, event)
  const { failures } = await onEach(others, (relay) => publish(relay, event))
  if (failures.length > 0) alert(`The link is made, but not every relay took your profile: ${failures.join('; ')}`)
}

function normalizeRelay(relay) {
  const address = relay.includes('://') ? relay.trim() : `wss://${relay.trim()}`
  return URL.canParse(address) ? new URL(address).href : address
}
