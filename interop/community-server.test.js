// Users of this server and of a Community Solid Server read what the others share, by client credentials, and one
// of them moves here.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { Server, createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'

import { Session } from '@inrupt/solid-client-authn-node'
import { AppRunner, resolveModulePath } from '@solid/community-server'

import { expectStatus, newKey, nostrFetch, now, publish, signUp, startServer } from './harness.js'
import { nostrpod, survey } from './moving.js'

async function startCommunityServer(t) {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  // It has no setting for the address, and would listen on all of them.
  const { listen } = Server.prototype
  t.mock.method(Server.prototype, 'listen', function (wanted, ready) { return listen.call(this, wanted, '127.0.0.1', ready) })
  const folder = await mkdtemp(join(tmpdir(), 'community-'))
  const app = await new AppRunner().create({
    config: resolveModulePath('config/file.json'), shorthand: { port, rootFilePath: folder, loggingLevel: 'off' },
    loaderProperties: { mainModulePath: resolveModulePath(''), dumpErrorState: false, typeChecking: false },
  })
  await app.start()
  t.after(() => app.stop().then(() => rm(folder, { recursive: true })))
  return { url: `http://localhost:${port}/`, folder }
}

async function post(url, body, headers, send = fetch) {
  return (await expectStatus(send(url, { method: 'POST', headers: { 'Content-Type': 'application/json', ...headers }, body: JSON.stringify(body) }), 200)).json()
}

async function logIn(t, oidcIssuer, clientId, clientSecret) {
  const session = new Session({ keepAlive: false })
  await session.login({ oidcIssuer, clientId, clientSecret })
  t.after(() => session.logout())
  return session
}

async function theirUser(t, url) {
  const headers = { Authorization: `CSS-Account-Token ${(await post(`${url}.account/account/`, {})).authorization}` }
  const { controls } = await (await fetch(`${url}.account/`, { headers })).json()
  await post(controls.password.create, { email: 'them@example.org', password: 'secret' }, headers)
  const { pod, webId } = await post(controls.account.pod, { name: 'them' }, headers)
  const { id, secret } = await post(controls.account.clientCredentials, { name: 'test', webId }, headers)
  return { pod, webId, session: await logIn(t, url, id, secret) }
}

async function ourUser(t, server) {
  const key = newKey()
  const { secret } = key
  const { podUri: pod, webId } = await signUp(server, secret, 'us')
  const credentials = await post(`${server.url}/.account/api/scripts`, { name: 'test' }, {}, nostrFetch(secret))
  return { pod, webId, key, session: await logIn(t, credentials.issuer, credentials.client_id, credentials.client_secret) }
}

// Starting that server takes long, so the cases share it.
test('beside a Community Solid Server', async (t) => {
  const server = await startServer()
  t.after(() => server.stop())
  const community = await startCommunityServer(t)
  const [us, them] = [await ourUser(t, server), await theirUser(t, community.url)]
  // Before this server first reads that profile, which it then keeps for a while.
  const theirKey = newKey()
  const link = `INSERT DATA { <${them.webId}> <http://www.w3.org/2002/07/owl#sameAs> <${theirKey.did}> }`
  await expectStatus(them.session.fetch(them.webId, { method: 'PATCH', headers: { 'Content-Type': 'application/sparql-update' }, body: link }), 205)

  await t.test('sharing works in both directions', () => share(us, them))
  await t.test('a pod that it wrote imports whole', () => move(server, community, us, them))
  await t.test('both servers take a follow list as a group', () => followLists(server, us, them, theirKey))
})

async function move(server, community, us, them) {
  for (const [path, type, body] of [
    ['photos/caf%C3%A9%2050%25.png', 'image/png', randomBytes(200_000)],
    ['photos/misnamed.txt', 'image/jpeg', randomBytes(100)],
    ['odd', 'application/x-odd', 'a type without an extension'],
    ['empty/', 'text/turtle', ''],
    ['notes/first', 'text/turtle', `<#it> <http://purl.org/dc/terms/creator> <${them.webId}>; <http://purl.org/dc/terms/references> <../odd>.`],
    ['notes/second', 'application/ld+json', JSON.stringify({ '@id': `${them.pod}notes/second#it`, 'http://purl.org/dc/terms/title': 'Second' })],
  ]) await expectStatus(them.session.fetch(them.pod + path, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201)
  await expectStatus(them.session.fetch(`${them.pod}notes/.meta`, {
    method: 'PATCH', headers: { 'Content-Type': 'application/sparql-update' }, body: `INSERT DATA { <${them.pod}notes/> <http://purl.org/dc/terms/title> "Notes" }`,
  }), 205)
  const agents = [us.session.fetch, fetch]
  const before = await survey(them.pod, them.session.fetch, agents)
  assert.deepEqual([before['shared.txt'].reads, before.odd.reads, before.README.reads], [[200, 401], [403, 401], [200, 200]])

  const key = newKey()
  const { podUri: pod, webId } = JSON.parse((await nostrpod(['import', join(community.folder, 'them'), '--key', key.pubkey, '--data', server.data, '--json'])).stdout)
  assert.equal(webId, `${server.url}/them/profile/card#me`)
  const after = await survey(pod, nostrFetch(key.secret), agents)
  // The profile alone differs: it has the key, and this issuer in place of the old one.
  const card = after['profile/card']
  const kept = before['profile/card'].graph = before['profile/card'].graph.map((triple) => triple.replace(`<${community.url}>`, `<${server.url}>`))
  assert.ok(!card.graph.join().includes(community.url))
  card.graph = card.graph.filter((triple) => kept.includes(triple))
  assert.deepEqual(after, before)
  await expectStatus(them.session.fetch(`${pod}odd`), 403)
}

async function share(us, them) {
  assert.equal(us.session.info.webId, us.webId)
  for (const [owner, guest] of [[us, them], [them, us]]) {
    const file = `${owner.pod}shared.txt`
    const put = (url, type, body) => expectStatus(owner.session.fetch(url, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201)
    await put(file, 'text/plain', `from ${owner.webId}`)
    await expectStatus(guest.session.fetch(file), 403)
    await put(`${file}.acl`, 'text/turtle', `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
      <#guest> a acl:Authorization; acl:agent <${guest.webId}>, <${owner.webId}>; acl:accessTo <shared.txt>; acl:mode acl:Read.
      <#owner> a acl:Authorization; acl:agent <${owner.webId}>; acl:accessTo <shared.txt>; acl:mode acl:Control.`)
    assert.equal(await (await expectStatus(guest.session.fetch(file), 200)).text(), `from ${owner.webId}`)
    await expectStatus(fetch(file), 401)
  }
}

async function followLists(server, us, them, theirKey) {
  const author = newKey()
  await publish(server, theirKey.secret, { kind: 0, content: JSON.stringify({ alsoKnownAs: [them.webId] }) })
  let date = now() - 10
  const follow = ({ pubkey }) => publish(server, author.secret, { kind: 3, created_at: date++, tags: [['p', pubkey]] })
  for (const [owner, guest, key] of [[them, us, us.key], [us, them, theirKey]]) {
    const file = `${owner.pod}friends.ttl`
    const body = `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
      <#followed> a acl:Authorization; acl:agentGroup <${server.url}/.groups/${author.pubkey}/follows#group>; acl:accessTo <friends.ttl>; acl:mode acl:Read.`
    for (const url of [file, `${file}.acl`]) await expectStatus(owner.session.fetch(url, { method: 'PUT', headers: { 'Content-Type': 'text/turtle' }, body }), 201)
    await follow(key)
    await expectStatus(guest.session.fetch(file), 200)
    await follow(author)
    await expectStatus(guest.session.fetch(file), 403)
  }
}
