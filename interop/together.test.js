// Nostr lists as groups, Blossom, NIP-05 and the profile copy, with the clients that people use.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'

import { getSolidDataset, getStringNoLocale, getThing, getUrl, getUrlAll } from '@inrupt/solid-client'
import { deleteBlob } from 'blossom-client-sdk/actions/delete'
import { downloadBlob } from 'blossom-client-sdk/actions/download'
import { iterateBlobs, listBlobs } from 'blossom-client-sdk/actions/list'
import { uploadBlob } from 'blossom-client-sdk/actions/upload'
import { createDeleteAuth, createDownloadAuth, createListAuth, createUploadAuth } from 'blossom-client-sdk/auth'
import { isValid, queryProfile, useFetchImplementation } from 'nostr-tools/nip05'
import { BlossomClient } from 'nostr-tools/nipb7'
import { finalizeEvent } from 'nostr-tools/pure'
import { PlainKeySigner } from 'nostr-tools/signer'

import { launch, newPage, press } from './browser.js'
import { expectStatus, newKey, nostrFetch, now, publish, signUp, startServer } from './harness.js'

const vcard = 'http://www.w3.org/2006/vcard/ns#'

let server
before(async () => { server = await startServer(['--rate-limit', 'off', '--quota', '2MiB']) })
after(() => server.stop())

function stranger() {
  const key = newKey()
  return { ...key, fetch: nostrFetch(key.secret), sign: async (draft) => finalizeEvent(draft, key.secret) }
}

async function member(name) {
  const user = stranger()
  return { ...user, ...await signUp(server, user.secret, name) }
}

const put = (user, url, type, body) => expectStatus(user.fetch(url, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201, 204)
const allow = (owner, url, who) => put(owner, `${url}.acl`, 'text/turtle', `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
  <#readers> a acl:Authorization; ${who}; acl:accessTo <${url}>; acl:mode acl:Read.`)

// Each version of a list must be newer than the last.
let clock = now() - 1000
const replace = (user, kind, tags, content = '') => publish(server, user.secret, { kind, tags, content, created_at: clock++ })

test('a follow opens a file, and an unfollow closes it', async () => {
  const [alice, bob, carol] = [await member('alice'), await member('bob'), stranger()]
  const file = `${alice.podUri}private/photo.txt`
  await put(alice, file, 'text/plain', 'for friends')
  for (const [path, kind, tags] of [['follows', 3, []], ['sets/close%20friends', 30000, [['d', 'close friends']]]]) {
    const group = `${server.url}/.groups/${alice.pubkey}/${path}#group`
    await allow(alice, file, `acl:agentGroup <${group}>`)
    await replace(alice, kind, [...tags, ['p', bob.pubkey]])
    assert.equal(await (await expectStatus(bob.fetch(file), 200)).text(), 'for friends')
    await expectStatus(carol.fetch(file), 403)
    await expectStatus(fetch(file), 401)
    assert.deepEqual(getUrlAll(getThing(await getSolidDataset(group), group), `${vcard}hasMember`).sort(), [bob.did, bob.webId])

    await replace(alice, kind, [...tags, ['p', carol.pubkey]])
    await expectStatus(bob.fetch(file), 403)
    await expectStatus(carol.fetch(file), 200)
  }
})

test('nostr-tools finds a member by NIP-05', async () => {
  // It asks for https and a name with a dot, as a proxy in front would offer.
  useFetchImplementation((url, init) => fetch(url.replace('https://pods.example', server.url), init))
  const dave = await member('dave')
  await replace(dave, 10002, [['r', 'wss://relay.example/']])
  assert.deepEqual(await queryProfile('dave@pods.example'), { pubkey: dave.pubkey, relays: [server.ws.replace(/\/$/, ''), 'wss://relay.example/'] })
  assert.equal(await isValid(newKey().pubkey, 'dave@pods.example'), false)
  assert.equal(await queryProfile('nobody@pods.example'), null)
})

test('blossom-client-sdk keeps media in a pod', async () => {
  const [erin, frank] = [await member('erin'), stranger()]
  const upload = (user, blob) => uploadBlob(server.url, blob, { onAuth: (host, hash) => createUploadAuth(user.sign, hash, { servers: host }) })
  const remove = (user, hash) => deleteBlob(server.url, hash, { onAuth: () => createDeleteAuth(user.sign, hash) })
  const listing = (user) => ({ onAuth: () => createListAuth(user.sign) })

  const bytes = randomBytes(500_000)
  const photo = await upload(erin, new Blob([bytes], { type: 'image/jpeg' }))
  const note = await upload(erin, new Blob(['a note']))
  assert.equal(photo.url, `${server.url}/${photo.sha256}.jpg`)
  const inPod = `${erin.podUri}media/${photo.sha256}`
  for (const response of [await downloadBlob(server.url, photo.sha256), await expectStatus(fetch(inPod), 200)]) {
    assert.equal(response.headers.get('Content-Type'), 'image/jpeg')
    assert.ok(bytes.equals(Buffer.from(await response.arrayBuffer())))
  }
  const listed = []
  for await (const page of iterateBlobs(server.url, erin.pubkey, { ...listing(erin), limit: 1 })) listed.push(...page.map(({ sha256 }) => sha256))
  assert.deepEqual(listed.sort(), [photo.sha256, note.sha256].sort())

  // The client asks by HEAD first, so it has only X-Reason to show and no code.
  await assert.rejects(upload(frank, new Blob(['spam'])), { status: 403, message: /npub1.*Sign up/ })
  await assert.rejects(upload(erin, new Blob([randomBytes(1_700_000)])), { status: 413, message: /--quota/ })
  await assert.rejects(remove(frank, photo.sha256), { status: 403 })
  await assert.rejects(listBlobs(server.url, erin.pubkey, listing(frank)), { status: 403 })

  await allow(erin, inPod, `acl:agent <${erin.webId}>`)
  await assert.rejects(downloadBlob(server.url, photo.sha256), { status: 404 })
  await assert.rejects(downloadBlob(server.url, photo.sha256, { auth: await createDownloadAuth(frank.sign, photo.sha256) }), { status: 404 })
  await (await downloadBlob(server.url, photo.sha256, { auth: await createDownloadAuth(erin.sign, photo.sha256) })).arrayBuffer()

  await remove(erin, note.sha256)
  await expectStatus(erin.fetch(`${erin.podUri}media/${note.sha256}`), 404)
})

test('so does the Blossom client of nostr-tools', async () => {
  const grace = await member('grace')
  const client = new BlossomClient(server.url, new PlainKeySigner(grace.secret))
  const { sha256 } = await client.uploadBlob(new Blob(['hello'], { type: 'text/plain' }))
  await client.check(sha256)
  assert.equal(Buffer.from(await client.download(sha256)).toString(), 'hello')
  assert.deepEqual((await client.list()).map((blob) => blob.sha256), [sha256])
  await expectStatus(grace.fetch(`${grace.podUri}media/${sha256}`, { method: 'DELETE' }), 204)
  await assert.rejects(client.check(sha256), /404/)
  assert.deepEqual(await client.list(), [])
})

test('in a browser, an owner shares with a list and has the profile copied', { timeout: 180_000 }, async (t) => {
  const [browser, owner, friend] = [await launch(), stranger(), stranger()]
  const page = await newPage(t, browser, { key: owner, viewport: { width: 375, height: 700 } })
  t.after(() => browser.close())
  const title = '<b>Family</b>'
  await replace(owner, 3, [['p', friend.pubkey]])
  await replace(owner, 30000, [['d', 'family'], ['title', title]])
  await replace(owner, 0, [], JSON.stringify({ name: 'Heidi', picture: `${server.url}/heidi.png` }))
  const { podUri, webId } = await signUp(server, owner.secret, 'heidi')
  await page.goto(`${server.url}/.account/`)
  await press(page, 'Use my Nostr extension')
  await page.getByText(`heidi@${new URL(server.url).host}`).waitFor()

  await press(page, 'Copy my Nostr profile')
  await page.getByRole('button', { name: 'Stop copying my profile' }).waitFor()
  const me = async () => getThing(await getSolidDataset(webId), webId)
  assert.equal(getUrl(await me(), `${vcard}hasPhoto`), `${server.url}/heidi.png`)
  await replace(owner, 0, [], JSON.stringify({ name: 'Heidi', about: 'Walks a lot' }))
  while (getStringNoLocale(await me(), `${vcard}note`) !== 'Walks a lot') await sleep(100, null, { signal: t.signal })
  assert.equal(getUrl(await me(), `${vcard}hasPhoto`), null)

  await page.goto(`${server.url}/.account/share?path=/private/`)
  await page.getByLabel('These people').check()
  await page.getByLabel(title).waitFor()
  await page.getByLabel('People I follow').selectOption('can view')
  await expectStatus(friend.fetch(`${podUri}private/`), 403)
  await press(page, 'Save sharing')
  await page.getByText('Saved.').waitFor()
  await expectStatus(friend.fetch(`${podUri}private/`), 200)
  await page.reload()
  assert.equal(await page.getByLabel('People I follow').inputValue(), 'view')
  await page.getByLabel('People I follow').selectOption('no access')
  await page.getByLabel(title).selectOption('can edit')
  await press(page, 'Save sharing')
  await page.getByText('Saved.').waitFor()
  await expectStatus(friend.fetch(`${podUri}private/`), 403)
})
