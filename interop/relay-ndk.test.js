// NDK against the relay. Its outbox model is off, as that would contact public relays.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'

import NDK, { giftUnwrap, giftWrap, NDKEvent, NDKPrivateKeySigner, NDKRelayAuthPolicies } from '@nostr-dev-kit/ndk'
import WebSocket from 'ws'

import { now, startServer } from './harness.js'

const timeout = 60_000

let server
before(async () => { server = await startServer() })
after(async () => {
  await server.stop()
  // NDK has no way to stop all of its timers.
  setTimeout(() => process.exit(), 500).unref()
})

// Whatever NDK's defaults become, it reaches nothing but the test's own server.
const onlyOurs = (url) => assert.equal(new URL(url).host, new URL(server.ws).host, 'NDK tried another host')
globalThis.WebSocket = class extends WebSocket {
  constructor(url) {
    onlyOurs(url)
    super(url)
  }
}
globalThis.fetch = (url) => assert.fail(`NDK tried to fetch ${url}`)

const next = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve))

// The two ways to let NDK authenticate. Only the first makes it publish again.
const policies = { 'a policy of true': () => async () => true, 'the signIn policy': (ndk) => NDKRelayAuthPolicies.signIn({ ndk }) }

async function connect(t, policy = policies['a policy of true']) {
  const ndk = new NDK({
    explicitRelayUrls: [server.ws],
    enableOutboxModel: false,
    autoConnectUserRelays: false,
    signer: NDKPrivateKeySigner.generate(),
  })
  ndk.relayAuthDefaultPolicy = policy(ndk)
  const [relay] = ndk.pool.relays.values()
  t.after(() => relay.disconnect())
  await Promise.all([next(relay, 'ready'), ndk.connect()])
  return { ndk, relay, user: await ndk.signer.user() }
}

async function post(ndk, fields) {
  const event = new NDKEvent(ndk, { kind: 1, content: '', tags: [], ...fields })
  assert.equal((await event.publish(undefined, timeout)).size, 1)
  return event
}

test('one client hears what another publishes, stored and live', { timeout }, async (t) => {
  const [alice, bob] = [await connect(t), await connect(t)]
  const stored = await post(alice.ndk, { content: 'stored 🌱' })

  const subscription = bob.ndk.subscribe({ kinds: [1], authors: [alice.user.pubkey] }, { groupable: false })
  t.after(() => subscription.stop())
  const [first] = await Promise.all([next(subscription, 'event'), next(subscription, 'eose')])
  assert.equal(first.id, stored.id)
  const [second] = await Promise.all([next(subscription, 'event'), post(alice.ndk, { content: 'live' })])
  assert.equal(second.content, 'live')
})

test('profiles and follow lists come back through requests that NDK merges', { timeout }, async (t) => {
  const [alice, bob, carol] = [await connect(t), await connect(t), await connect(t)]
  await post(alice.ndk, { kind: 0, content: '{"name":"alice"}' })
  await post(bob.ndk, { kind: 0, content: '{"name":"bob"}' })
  await post(alice.ndk, { kind: 3, tags: [['p', bob.user.pubkey]] })

  const [a, b] = [alice, bob].map(({ user }) => carol.ndk.getUser({ pubkey: user.pubkey }))
  const [first, second, follows] = await Promise.all([a.fetchProfile(), b.fetchProfile(), a.followSet()])
  assert.deepEqual([first.name, second.name, [...follows]], ['alice', 'bob', [bob.user.pubkey]])
})

for (const [name, policy] of Object.entries(policies)) {
  test(`a subscription to private messages authenticates with ${name}`, { timeout }, async (t) => {
    const [alice, bob] = [await connect(t), await connect(t, policy)]
    const message = new NDKEvent(alice.ndk, { kind: 14, created_at: now(), content: 'meet at noon', tags: [['p', bob.user.pubkey]] })
    await (await giftWrap(message, bob.user)).publish(undefined, timeout)

    const subscription = bob.ndk.subscribe({ kinds: [1059], '#p': [bob.user.pubkey] }, { groupable: false })
    t.after(() => subscription.stop())
    const wrap = await next(subscription, 'event')
    assert.equal((await giftUnwrap(wrap, undefined, bob.ndk.signer)).content, 'meet at noon')
  })
}

test('a protected event is published after authenticating', { timeout }, async (t) => {
  const [alice, bob] = [await connect(t), await connect(t)]
  const event = await post(alice.ndk, { tags: [['-']] })
  assert.equal((await bob.ndk.fetchEvent(event.id)).id, event.id)
})
