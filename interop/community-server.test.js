// Users of this server and of a Community Solid Server read what the others share, by client credentials.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { Server, createServer } from 'node:http'
import { test } from 'node:test'

import { Session } from '@inrupt/solid-client-authn-node'
import { AppRunner, resolveModulePath } from '@solid/community-server'

import { expectStatus, newKey, nostrFetch, now, publish, signUp, startServer } from './harness.js'

async function startCommunityServer(t) {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  // It has no setting for the address, and would listen on all of them.
  const { listen } = Server.prototype
  t.mock.method(Server.prototype, 'listen', function (wanted, ready) { return listen.call(this, wanted, '127.0.0.1', ready) })
  const app = await new AppRunner().create({
    config: resolveModulePath('config/default.json'), shorthand: { port, loggingLevel: 'off' },
    loaderProperties: { mainModulePath: resolveModulePath(''), dumpErrorState: false, typeChecking: false },
  })
  await app.start()
  t.after(() => app.stop())
  return `http://localhost:${port}/`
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

test('sharing works in both directions', async (t) => {
  const server = await startServer()
  t.after(() => server.stop())
  const [us, them] = [await ourUser(t, server), await theirUser(t, await startCommunityServer(t))]
  assert.equal(us.session.info.webId, us.webId)
  // Before this server first reads that profile, which it then keeps for a while.
  const theirKey = newKey()
  const link = `INSERT DATA { <${them.webId}> <http://www.w3.org/2002/07/owl#sameAs> <${theirKey.did}> }`
  await expectStatus(them.session.fetch(them.webId, { method: 'PATCH', headers: { 'Content-Type': 'application/sparql-update' }, body: link }), 205)

  for (const [owner, guest] of [[us, them], [them, us]]) {
    const file = `${owner.pod}shared.txt`
    const put = (url, type, body) => expectStatus(owner.session.fetch(url, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201)
    await put(file, 'text/plain', `from ${owner.webId}`)
    await expectStatus(guest.session.fetch(file), 403)
    await put(`${file}.acl`, 'text/turtle', `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
      <#guest> a acl:Authorization; acl:agent <${guest.webId}>; acl:accessTo <shared.txt>; acl:mode acl:Read.`)
    assert.equal(await (await expectStatus(guest.session.fetch(file), 200)).text(), `from ${owner.webId}`)
    await expectStatus(fetch(file), 401)
  }

  await t.test('both servers take a follow list as a group', async () => {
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
  })
})
