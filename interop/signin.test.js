// Each way of signing in, in a real browser.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'

import { BunkerSigner, parseBunkerInput } from 'nostr-tools/nip46'
import { npubEncode, nsecEncode } from 'nostr-tools/nip19'
import { SimplePool, useWebSocketImplementation } from 'nostr-tools/pool'
import WebSocket from 'ws'

import { launch, newPage, press, serveFiles, signUpInBrowser } from './browser.js'
import { startBunker } from './bunker.js'
import { expectStatus, newKey, nostrFetch, publish, signUp, startServer } from './harness.js'

useWebSocketImplementation(WebSocket)

let server, otherRelay, browser
before(async () => {
  [server, otherRelay, browser] = await Promise.all([startServer(['--rate-limit', 'off']), startServer(), launch()])
})
after(() => Promise.all([server.stop(), otherRelay.stop(), browser.close()]))

async function loginPage(t, options) {
  const page = await newPage(t, browser, options)
  // Both names of this machine lead to a page that works.
  await page.goto(`${server.url.replace('localhost', '127.0.0.1')}/idp/nostr-login`)
  return page
}

const signedInAs = (page, name) => page.getByRole('heading', { name, exact: true, level: 1 }).waitFor()
const open = (page, summary) => page.getByText(summary, { exact: true }).click()
const codeOn = (page) => page.getByRole('link', { name: 'Open in an app on this device' }).getAttribute('href')

async function keyWithPod(name) {
  const key = newKey()
  return { ...key, ...await signUp(server, key.secret, name) }
}

test('a passkey is made, signs in, and is refused once revoked', async (t) => {
  const page = await loginPage(t, { key: newKey(), expected: /status of 401/ })
  const devtools = await page.context().newCDPSession(page)
  await devtools.send('WebAuthn.enable')
  const { authenticatorId } = await devtools.send('WebAuthn.addVirtualAuthenticator', {
    options: { protocol: 'ctap2', transport: 'internal', hasResidentKey: true, hasUserVerification: true, isUserVerified: true },
  })
  await signUpInBrowser(page, 'passkey')
  await press(page, 'Add a passkey')
  const entry = page.getByRole('listitem').filter({ hasText: 'Passkey' })
  await entry.waitFor()

  const [{ credentialId }] = (await devtools.send('WebAuthn.getCredentials', { authenticatorId })).credentials
  const profile = await (await fetch(`${server.url}/passkey/profile/card`)).text()
  assert.match(profile, /#passkey-1/)
  assert.ok(!profile.includes(Buffer.from(credentialId, 'base64').toString('base64url')))

  await press(page, 'Sign out')
  const answer = page.waitForRequest(`${server.url}/idp/login/passkey`)
  await press(page, 'Use a passkey')
  await signedInAs(page, 'passkey')
  const replayed = await expectStatus(fetch((await answer).url(), { method: 'POST', body: (await answer).postData() }), 401)
  assert.equal((await replayed.json()).code, 'passkey-replayed')

  // Revoking it also ends this session, which it began.
  page.once('dialog', (dialog) => dialog.accept())
  await entry.getByRole('button', { name: 'Revoke' }).click()
  await press(page, 'Use a passkey')
  await page.getByText('or was revoked').waitFor()
})

test("nostr-tools' own NIP-46 client agrees with the test's signer", async (t) => {
  const [user, pool] = [newKey(), new SimplePool()]
  t.after(() => pool.destroy())
  const signer = BunkerSigner.fromBunker(newKey().secret, await parseBunkerInput((await startBunker(t, server.ws, user)).url), { pool })
  await signer.connect()
  assert.equal((await signer.signEvent({ kind: 1, created_at: 1, tags: [], content: '' })).pubkey, user.pubkey)
  await signer.close()
})

test("a remote signer scans the code, and an onlooker's answer is ignored", async (t) => {
  const [user, page] = [await keyWithPod('scanned'), await loginPage(t)]
  await press(page, 'Scan with a signer app')
  const uri = await codeOn(page)
  assert.equal(new URL(uri).searchParams.get('relay'), server.ws)
  await (await startBunker(t, server.ws, newKey())).scan(uri, 'ack')
  await (await startBunker(t, server.ws, user)).scan(uri)
  await signedInAs(page, 'scanned')
})

test("a bunker URL works over this relay and over the signer's own", async (t) => {
  const user = await keyWithPod('bunker')
  for (const relay of [server, otherRelay]) {
    const [bunker, page] = [await startBunker(t, relay.ws, user), await loginPage(t)]
    await open(page, 'Paste a bunker URL')
    await page.getByLabel('Bunker URL').fill(bunker.url.replace('sesame', 'barley'))
    await press(page, 'Connect')
    await page.getByText('unknown client').waitFor()
    await page.getByLabel('Bunker URL').fill(bunker.url)
    await press(page, 'Connect')
    await signedInAs(page, 'bunker')
  }
})

test('the bunker field sends nothing but a bunker URL', async (t) => {
  const [key, page] = [newKey(), await loginPage(t)]
  const [nsec, bunker] = [nsecEncode(key.secret), `bunker://${key.pubkey}?relay=${server.ws}`]
  const sent = []
  page.on('request', (request) => { if (!request.url().includes('/.assets/')) sent.push(request.url()) })
  await open(page, 'Paste a bunker URL')
  const field = page.getByLabel('Bunker URL')
  for (const text of [
    nsec, ` nostr:${nsec}`, nsec.toUpperCase(), nsec.slice(5), `ncryptsec1${nsec.slice(5)}`, Buffer.from(key.secret).toString('hex'),
    'leader monkey parrot ring guide accident before fence cannon height naive bean', npubEncode(key.pubkey), ' ',
    `bunker://${nsec}?relay=${server.ws}`, `${bunker}&secret=${nsec}`, `${bunker}&secret=%6E${nsec.slice(1)}`, `${bunker} ${nsec.slice(5)}`,
  ]) {
    await field.fill(text)
    await press(page, 'Connect')
    await page.getByText('so it was not sent').waitFor()
    assert.equal(await field.inputValue(), '', text)
  }
  await page.reload()
  assert.deepEqual(sent, [page.url()])
})

test('a NIP-97 code signs in the browser that showed it, once', async (t) => {
  const [user, page] = [await keyWithPod('coded'), await loginPage(t)]
  await press(page, 'Show a login code (NIP-97)')
  const url = `${server.url}/.well-known/nostr/nip97?i=${(await codeOn(page)).split(':').at(-1)}`
  assert.deepEqual(await (await nostrFetch(user.secret)(url, { method: 'POST' })).json(), { status: 'success' })
  await signedInAs(page, 'coded')
  assert.equal((await (await nostrFetch(newKey().secret)(url, { method: 'POST' })).json()).status, 'error')
})

test('a password user links a Nostr key, and both halves are written', async (t) => {
  const key = newKey()
  await publish(server, key.secret, { kind: 10002, tags: [['r', otherRelay.ws]] })
  await publish(otherRelay, key.secret, { kind: 0, content: '{"name": "Only elsewhere"}' })
  const page = await loginPage(t, { key })
  await open(page, 'Make a pod without a Nostr key')
  const form = page.locator('#signup')
  await form.getByLabel('Pod name').fill('solid')
  await form.getByLabel('E-mail address').fill('solid@example.org')
  await form.getByLabel('New password').fill('correct horse')
  await press(page, 'Make my pod')

  await open(page, 'Link a Nostr key')
  await page.locator('#link').getByRole('button', { name: 'Use my Nostr extension' }).click()
  await page.getByRole('listitem').filter({ hasText: 'Nostr key' }).waitFor()
  const webId = `${server.url}/solid/profile/card#me`
  for (const host of [server, otherRelay]) {
    const document = await (await fetch(`${host.url}/.well-known/did/nostr/${key.pubkey}.json`)).json()
    assert.deepEqual([document.profile.name, document.alsoKnownAs], ['Only elsewhere', [webId]])
  }
  const [link] = (await (await fetch(`${server.url}/.links/${key.pubkey}`)).json()).links
  assert.deepEqual([link.holds, link.claimed, link.backlink], [true, true, true])

  await press(page, 'Sign out')
  await press(page, 'Use my Nostr extension')
  await signedInAs(page, 'solid')
})

test("another site's form does nothing, although the cookie goes with it", async (t) => {
  const user = await keyWithPod('target')
  const page = await loginPage(t, { key: user, expected: /status of 403/ })
  await press(page, 'Use my Nostr extension')
  await signedInAs(page, 'target')

  // Another port of localhost is the same site, so SameSite does not help.
  const other = await serveFiles(t, { '/': ['text/html', `<form method="post" enctype="text/plain" action="${server.url}/.account/api/scripts">
    <input name='{"name": "planted' value='"}'><button>Win</button></form>`] })
  await page.goto(other)
  await press(page, 'Win')
  await page.getByRole('heading', { name: 'Forbidden' }).waitFor()
  assert.deepEqual((await (await nostrFetch(user.secret)(`${server.url}/.account/api/`)).json()).apps, [])
})
