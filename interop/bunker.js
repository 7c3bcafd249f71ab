// A NIP-46 signer made of nostr-tools' relay client and NIP-44, since the library has only the client's side.
import { decrypt, encrypt, getConversationKey } from 'nostr-tools/nip44'
import { toBunkerURL } from 'nostr-tools/nip46'
import { finalizeEvent } from 'nostr-tools/pure'
import { Relay } from 'nostr-tools/relay'

import { newKey, now } from './harness.js'

// startBunker signs for user, under a key of its own, for clients that know its secret or whose code it has scanned.
export async function startBunker(t, relayUrl, user) {
  const [own, secret, clients, relay] = [newKey(), 'open-sesame', new Set(), await Relay.connect(relayUrl)]
  // A client may have its answer before the relay has acknowledged it.
  const replies = []
  t.after(() => Promise.all(replies).finally(() => relay.close()))
  const reply = (client, message) => relay.publish(finalizeEvent({
    kind: 24133, created_at: now(), tags: [['p', client]], content: encrypt(JSON.stringify(message), getConversationKey(own.secret, client)),
  }, own.secret))

  function answer(client, { method, params }) {
    if (method === 'connect' && params[0] === own.pubkey && params[1] === secret) clients.add(client)
    if (!clients.has(client)) return { error: 'unknown client' }
    if (method === 'sign_event') return { result: JSON.stringify(finalizeEvent(JSON.parse(params[0]), user.secret)) }
    return { result: { connect: 'ack', get_public_key: user.pubkey }[method] ?? 'null' }
  }
  await new Promise((resolve) => relay.subscribe([{ kinds: [24133], '#p': [own.pubkey] }], {
    oneose: resolve,
    onevent(event) {
      const request = JSON.parse(decrypt(event.content, getConversationKey(own.secret, event.pubkey)))
      replies.push(reply(event.pubkey, { id: request.id, ...answer(event.pubkey, request) }))
    },
  }))
  return {
    url: toBunkerURL({ pubkey: own.pubkey, relays: [relayUrl], secret }),
    scan(uri, shown = new URL(uri).searchParams.get('secret')) {
      clients.add(new URL(uri).host)
      return reply(new URL(uri).host, { id: 'scan', result: shown })
    },
  }
}
