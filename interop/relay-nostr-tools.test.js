// nostr-tools against the relay, the way its own documentation uses it.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'

import { nip77 } from 'nostr-tools'
import { fetchRelayInformation } from 'nostr-tools/nip11'
import { unwrapEvent, wrapEvent } from 'nostr-tools/nip17'
import { SimplePool, useWebSocketImplementation } from 'nostr-tools/pool'
import { finalizeEvent } from 'nostr-tools/pure'
import { Relay } from 'nostr-tools/relay'
import WebSocket from 'ws'

import { newKey, now, startServer } from './harness.js'

useWebSocketImplementation(WebSocket)

const timeout = 60_000

let server
before(async () => { server = await startServer(['--rate-limit', 'off']) })
after(() => server.stop())

const sign = (key, template) => finalizeEvent({ kind: 1, created_at: now(), tags: [], content: '', ...template }, key.secret)
const ids = (events) => events.map((event) => event.id)

async function connect(t) {
  const relay = await Relay.connect(server.ws)
  // By default the library pretends after a while that an EOSE came.
  relay.baseEoseTimeout = relay.publishTimeout = 2 * timeout
  t.after(() => relay.close())
  return relay
}

// subscribe resolves at EOSE with the list that the events go to, and rejects at CLOSED.
function subscribe(relay, filter) {
  const events = []
  return new Promise((resolve, reject) => {
    const subscription = relay.subscribe([filter], {
      onevent: (event) => events.push(event),
      // The library drops these silently, which would hide a fault of the relay.
      oninvalidevent: (event) => events.push({ id: `invalid: ${JSON.stringify(event)}` }),
      oneose: () => resolve(events),
      onclose: (reason) => {
        reject(new Error(reason))
        subscription.receivedEose() // stops its timer
      },
    })
  })
}

// settle returns once all that the relay sent earlier has arrived.
const settle = (relay) => subscribe(relay, { ids: ['0'.repeat(64)] })

test('a subscriber gets stored events newest first, then live ones', { timeout }, async (t) => {
  const [writer, reader, alice] = [await connect(t), await connect(t), newKey()]
  const content = 'quotes " \\ <b>&amp; \n\t \u0001 \u2028 日本語 🌱'
  const [first, second, third] = [3, 2, 1].map((age) => sign(alice, { content, created_at: now() - age }))
  await writer.publish(first)
  await writer.publish(second)

  const events = await subscribe(reader, { authors: [alice.pubkey] })
  assert.deepEqual(ids(events), [second.id, first.id])
  await writer.publish(third)
  await settle(reader)
  assert.deepEqual(ids(events), [second.id, first.id, third.id])
  assert.equal(events[2].content, content)
})

test('a limit of 0 gets no history and stays live', { timeout }, async (t) => {
  const [relay, alice] = [await connect(t), newKey()]
  await relay.publish(sign(alice, { content: 'old' }))
  const events = await subscribe(relay, { authors: [alice.pubkey], limit: 0 })
  await relay.publish(sign(alice, { kind: 20001, content: 'typing' }))
  await settle(relay)
  assert.deepEqual(events.map((event) => event.content), ['typing'])
})

test('refusals reach the caller with their prefix', { timeout }, async (t) => {
  const relay = await connect(t)
  await assert.rejects(relay.publish({ ...sign(newKey()), content: 'altered' }), { message: /^invalid:/ })
  await assert.rejects(subscribe(relay, { since: 1.5 }), { message: /^invalid:/ })
})

test('replacement, deletion, COUNT and search', { timeout }, async (t) => {
  const [relay, alice] = [await connect(t), newKey()]
  const authors = [alice.pubkey]
  const [kept, regretted] = ['A quokka smiles', 'A quokka frowns'].map((content) => sign(alice, { content }))
  const [old, current] = [2, 1].map((age) => sign(alice, { kind: 0, content: '{}', created_at: now() - age }))
  for (const event of [kept, regretted, old, current, sign(alice, { kind: 5, tags: [['e', regretted.id]] })]) {
    await relay.publish(event)
  }
  assert.deepEqual(ids(await subscribe(relay, { authors, kinds: [0] })), [current.id])
  assert.deepEqual(ids(await subscribe(relay, { search: 'QUOKKA' })), [kept.id])
  assert.equal(await relay.count([{ authors }], {}), 3)
})

test('a private message is for its recipient alone, after AUTH', { timeout }, async (t) => {
  const [alice, bob, eve] = [newKey(), newKey(), newKey()]
  const wrap = wrapEvent(alice.secret, { publicKey: bob.pubkey }, 'meet at noon')
  await (await connect(t)).publish(wrap)

  async function inboxAs(key) {
    const [relay, filter] = [await connect(t), { kinds: [1059], '#p': [bob.pubkey] }]
    await assert.rejects(subscribe(relay, filter), { message: /^auth-required:/ })
    await relay.auth((template) => sign(key, template))
    return subscribe(relay, filter)
  }
  assert.deepEqual(await inboxAs(eve), [])
  assert.deepEqual((await inboxAs(bob)).map((event) => unwrapEvent(event, bob.secret).content), ['meet at noon'])
})

test('a pool authenticates by itself to publish a protected event', { timeout }, async (t) => {
  const [pool, alice] = [new SimplePool(), newKey()]
  t.after(() => pool.destroy())
  const event = sign(alice, { tags: [['-']] })
  await assert.rejects(pool.publish([server.ws], event)[0], { message: /^auth-required:/ })
  await pool.publish([server.ws], event, { onauth: (template) => sign(alice, template) })[0]
  assert.equal((await pool.get([server.ws], { authors: [alice.pubkey] })).id, event.id)
})

test('negentropy finds what each side lacks', { timeout }, async (t) => {
  const [relay, alice] = [await connect(t), newKey()]
  const events = Array.from({ length: 200 }, (_, i) => sign(alice, { content: `${i}`, created_at: now() - (i % 50) }))
  await Promise.all(events.slice(3).map((event) => relay.publish(event)))
  const storage = new nip77.NegentropyStorageVector()
  for (const event of events.slice(0, -2)) storage.insert(event.created_at, event.id)
  storage.seal()

  const [have, need] = [[], []]
  const failure = await new Promise((onclose) => {
    const params = { onhave: (id) => have.push(id), onneed: (id) => need.push(id), onclose }
    new nip77.NegentropySync(relay, storage, { authors: [alice.pubkey] }, params).start()
  })
  assert.equal(failure, undefined)
  assert.deepEqual(have.sort(), ids(events.slice(0, 3)).sort())
  assert.deepEqual(need.sort(), ids(events.slice(-2)).sort())
})

test('the information document names the NIPs used here', { timeout }, async () => {
  const { supported_nips: nips } = await fetchRelayInformation(server.ws)
  assert.deepEqual([1, 9, 11, 42, 45, 50, 70, 77].filter((nip) => !nips.includes(nip)), [])
})

test('an acknowledged event outlives a killed server', { timeout }, async (t) => {
  const [relay, event] = [await connect(t), sign(newKey())]
  await relay.publish(event)
  await server.restart('SIGKILL')
  assert.deepEqual(ids(await subscribe(await connect(t), { ids: [event.id] })), [event.id])
})
