// A Solid user with a password links a Nostr key, using nothing but nostr-tools and fetch.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'

import { getToken } from 'nostr-tools/nip98'
import { finalizeEvent } from 'nostr-tools/pure'

import { expectStatus, newKey, nostrFetch, now, publish, signUp, startServer } from './harness.js'

let server
before(async () => { server = await startServer() })
after(() => server.stop())

const json = { 'Content-Type': 'application/json' }

function signedGet(url, secret) {
  const event = finalizeEvent({ kind: 27235, created_at: now(), tags: [['u', url], ['method', 'GET']], content: '' }, secret)
  return fetch(url, { headers: { Authorization: `Nostr ${btoa(JSON.stringify(event))}` } })
}

function patchSameAs(account, verb, did) {
  return expectStatus(fetch(`${account.podUri}profile/card`, {
    method: 'PATCH',
    headers: { Authorization: `Bearer ${account.token}`, 'Content-Type': 'text/n3' },
    body: `@prefix solid: <http://www.w3.org/ns/solid/terms#>.
      @prefix owl: <http://www.w3.org/2002/07/owl#>.
      _:patch a solid:InsertDeletePatch; solid:${verb} { <#me> owl:sameAs <${did}> . }.`,
  }), 200, 204, 205)
}

test('a two-way link opens a private file, and one side alone does not', async () => {
  const key = newKey()
  const body = JSON.stringify({ name: 'alice', email: 'alice@example.com', password: 'secret' })
  const account = await (await expectStatus(fetch(`${server.url}/.pods`, { method: 'POST', headers: json, body }), 201)).json()
  assert.equal(account.webId, `${server.url}/alice/profile/card#me`)

  const file = `${account.podUri}private/data.json`
  await expectStatus(fetch(file, { method: 'PUT', headers: { ...json, Authorization: `Bearer ${account.token}` }, body: '{"a": 1}' }), 201)
  await expectStatus(fetch(file), 401)

  await publish(server, key.secret, { kind: 0, content: JSON.stringify({ name: 'alice', alsoKnownAs: [account.webId] }) })
  await expectStatus(signedGet(file, key.secret), 403)

  await patchSameAs(account, 'inserts', key.did)
  const document = await (await expectStatus(fetch(`${server.url}/.well-known/did/nostr/${key.pubkey}.json`), 200)).json()
  assert.deepEqual(document.alsoKnownAs, [account.webId])
  assert.equal(await (await expectStatus(signedGet(file, key.secret), 200)).text(), '{"a": 1}')

  const profile = await (await fetch(account.webId, { headers: { Accept: 'application/ld+json' } })).json()
  assert.equal(profile.id, account.webId)
  assert.equal(profile.sameAs, key.did)

  await server.restart('SIGKILL')
  await expectStatus(signedGet(file, key.secret), 200)

  await patchSameAs(account, 'deletes', key.did)
  await expectStatus(signedGet(file, key.secret), 403)
  await patchSameAs(account, 'inserts', key.did)
  await publish(server, key.secret, { kind: 0, created_at: now() + 1, content: '{"name": "alice"}' })
  await expectStatus(signedGet(file, key.secret), 403)
})

test("nostr-tools' own tokens make a pod and use it", async () => {
  const { secret } = newKey()
  const send = async (url, method, payload) => fetch(url, {
    method: method.toUpperCase(),
    headers: { ...json, Authorization: await getToken(url, method, (event) => finalizeEvent(event, secret), true, payload) },
    body: payload && JSON.stringify(payload),
  })
  const account = await (await expectStatus(send(`${server.url}/.pods`, 'post', { name: 'Bob' }), 201)).json()
  const file = `${account.podUri}private/note.json`
  await expectStatus(send(file, 'put', { text: 'héllo' }), 201)
  // The same event twice in a second has one id and two signatures.
  await expectStatus(send(file, 'put', { text: 'héllo' }), 200, 204, 205)
  assert.deepEqual(await (await expectStatus(send(file, 'get'), 200)).json(), { text: 'héllo' })
})

test('a WebID on a second server links', async (t) => {
  const other = await startServer()
  t.after(() => other.stop())
  const [owner, guest] = [newKey(), newKey()]
  const [home, away] = [await signUp(server, owner.secret, 'carol'), await signUp(other, guest.secret, 'dave')]

  const file = `${home.podUri}shared.txt`
  const put = (url, type, body) => expectStatus(nostrFetch(owner.secret)(url, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201)
  await put(file, 'text/plain', 'for Dave')
  await put(`${file}.acl`, 'text/turtle', `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
    <#dave> a acl:Authorization; acl:agent <${away.webId}>; acl:accessTo <shared.txt>; acl:mode acl:Read.`)

  await expectStatus(signedGet(file, guest.secret), 403)
  await publish(server, guest.secret, { kind: 0, content: JSON.stringify({ alsoKnownAs: away.webId }) })
  assert.equal(await (await expectStatus(signedGet(file, guest.secret), 200)).text(), 'for Dave')
})
