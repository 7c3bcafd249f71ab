// rdflib.js, on which SolidOS is built, loads, updates and hears of changes.
import assert from 'node:assert/strict'
import { EventEmitter, once } from 'node:events'
import { after, before, test } from 'node:test'

import * as $rdf from 'rdflib'
import WebSocket from 'ws'

import { expectStatus, newKey, nostrFetch, signUp, startServer } from './harness.js'

const FOAF = $rdf.Namespace('http://xmlns.com/foaf/0.1/')
const LDP = $rdf.Namespace('http://www.w3.org/ns/ldp#')

const fetchers = []
let server, pod, signed

before(async () => {
  server = await startServer(['--rate-limit', 'off'])
  const { secret } = newKey()
  pod = await signUp(server, secret, 'alice')
  signed = nostrFetch(secret)
})
after(() => {
  // Each load leaves a timer that would keep the process for half a minute.
  fetchers.flatMap((fetcher) => Object.values(fetcher.timeouts).flat()).forEach(clearTimeout)
  return server.stop()
})

function app(fetch = signed) {
  const store = $rdf.graph()
  const fetcher = new $rdf.Fetcher(store, { fetch })
  fetchers.push(fetcher)
  return { store, fetcher, updater: new $rdf.UpdateManager(store) }
}

async function loaded(doc, fetch) {
  const opened = app(fetch)
  await opened.fetcher.load(doc)
  return opened
}

// rdflib.js sends N3 Patch only to a server that offers nothing else.
async function offeringN3(url, init) {
  const response = await signed(url, init)
  const headers = new Headers(response.headers)
  headers.set('Accept-Patch', 'text/n3')
  if (init?.method === 'PATCH') assert.equal(new Headers(init.headers).get('Content-Type'), 'text/n3')
  return Object.defineProperty(response, 'headers', { value: headers })
}

test('loads the profile, and may not edit it as a stranger', async () => {
  const me = $rdf.sym(pod.webId)
  const { store, updater } = await loaded(me.doc(), fetch)
  assert.equal(store.any(me, LDP('inbox')).value, `${pod.podUri}inbox/`)
  assert.ok(!updater.editable(me.doc()))
  assert.ok((await loaded(me.doc())).updater.editable(me.doc()))
})

for (const [language, fetch] of [['sparql', (...request) => signed(...request)], ['n3', offeringN3]]) {
  test(`patches a document into being and edits its blank nodes, by ${language}`, async () => {
    const doc = $rdf.sym(`${pod.podUri}private/${language}/people.ttl`)
    const [me, friend] = [$rdf.sym(`${doc.value}#me`), $rdf.blankNode()]
    await app(fetch).updater.update([], [$rdf.st(me, FOAF('name'), 'Alice', doc)])
    await (await loaded(doc, fetch)).updater.update([], [$rdf.st(me, FOAF('knows'), friend, doc), $rdf.st(friend, FOAF('name'), 'Bob', doc)])

    const { store, updater } = await loaded(doc, fetch)
    const known = store.any(me, FOAF('knows'))
    await updater.update(store.statementsMatching(known, FOAF('name')), [$rdf.st(known, FOAF('name'), 'Robert', doc)])

    const result = (await loaded(doc)).store
    assert.equal(result.statementsMatching(null, null, null, doc).length, 3)
    assert.equal(result.anyValue(result.any(me, FOAF('knows')), FOAF('name')), 'Robert')
  })
}

test('makes, lists and removes a folder', async () => {
  const { fetcher } = app()
  const folder = $rdf.sym(`${pod.podUri}private/photos/`)
  await fetcher.createContainer(`${pod.podUri}private/`, 'photos', '')
  await fetcher.webOperation('PUT', `${folder.value}inner/`)
  await fetcher.createIfNotExists($rdf.sym(`${folder.value}inner/index.ttl`))
  const members = (await loaded(folder)).store.each(folder, LDP('contains'))
  assert.deepEqual(members.map((member) => member.value), [`${folder.value}inner/`])
  for (const path of ['inner/index.ttl', 'inner/', '']) await fetcher.delete(folder.value + path)
  await expectStatus(signed(folder.value), 404)
})

for (const folder of ['public', 'private']) {
  test(`hears another app change a ${folder} document`, async (t) => {
    const doc = $rdf.sym(`${pod.podUri}${folder}/chat.ttl`)
    const me = $rdf.sym(`${doc.value}#me`)
    await app().updater.update([], [$rdf.st(me, FOAF('name'), 'Alice', doc)])

    // rdflib.js neither shows its socket nor lets it close without reconnecting.
    const seen = new EventEmitter()
    globalThis.WebSocket = class extends WebSocket {
      constructor(url) {
        super(url)
        this.on('message', (line) => seen.emit(String(line).split(' ')[0]))
        t.after(() => {
          this.onclose = null
          this.close()
        })
      }
    }
    const { store, updater } = await loaded(doc)
    updater.addDownstreamChangeListener(doc, () => seen.emit('reloaded'))
    await once(seen, 'ack')

    const other = await loaded(doc)
    await Promise.all([once(seen, 'reloaded'), other.updater.update([], [$rdf.st(me, FOAF('nick'), 'Al', doc)])])
    assert.equal(store.anyValue(me, FOAF('nick')), 'Al')
  })
}

test('finds the notification service, and hears a change on a channel', async () => {
  const NOTIFY = $rdf.Namespace('http://www.w3.org/ns/solid/notifications#')
  const topic = `${pod.podUri}private/`
  const [, description] = (await signed(topic)).headers.get('Link').match(/<([^>]+)>; rel="[^"]+terms#storageDescription"/)
  const { store } = await loaded($rdf.sym(description))
  const service = store.any(null, NOTIFY('channelType'), NOTIFY('WebSocketChannel2023'))
  const body = JSON.stringify({ '@context': ['https://www.w3.org/ns/solid/notification/v1'], type: NOTIFY('WebSocketChannel2023').value, topic })
  const channel = await expectStatus(signed(service.value, { method: 'POST', headers: { 'Content-Type': 'application/ld+json' }, body }), 200)

  const socket = new WebSocket((await channel.json()).receiveFrom)
  await once(socket, 'open')
  const [[message]] = await Promise.all([once(socket, 'message'), signed(`${topic}new`, { method: 'PUT', body: 'text' })])
  socket.close()
  const { type, object, target } = JSON.parse(message)
  assert.deepEqual({ type, object, target }, { type: 'Add', object: `${topic}new`, target: topic })
})
