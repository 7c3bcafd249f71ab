// @inrupt/solid-client creates, edits, lists, shares and deletes.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { after, before, test } from 'node:test'

import * as solid from '@inrupt/solid-client'

import { newKey, nostrFetch, signUp, startServer } from './harness.js'

const name = 'http://schema.org/name'

let server, alice, bob

async function person(podName) {
  const { secret } = newKey()
  return { ...(await signUp(server, secret, podName)), as: { fetch: nostrFetch(secret) } }
}

before(async () => {
  server = await startServer(['--rate-limit', 'off'])
  alice = await person('alice')
  bob = await person('bob')
})
after(() => server.stop())

const refusedWith = (statusCode) => (error) => error.statusCode === statusCode

function notes(title) {
  const note = solid.buildThing({ name: 'note' }).addUrl('http://www.w3.org/1999/02/22-rdf-syntax-ns#type', 'http://schema.org/Thing')
  return solid.setThing(solid.createSolidDataset(), note.addStringNoLocale(name, title).build())
}

async function titleAt(url, as) {
  return solid.getStringNoLocale(solid.getThing(await solid.getSolidDataset(url, as), `${url}#note`), name)
}

async function retitle(url, title, as) {
  const dataset = await solid.getSolidDataset(url, as)
  const note = solid.setStringNoLocale(solid.getThing(dataset, `${url}#note`), name, title)
  return solid.saveSolidDatasetAt(url, solid.setThing(dataset, note), as)
}

test('finds the pod and its owner from a WebID', async () => {
  assert.deepEqual(await solid.getPodUrlAll(alice.webId), [alice.podUri])
  assert.equal(solid.getPodOwner(await solid.getResourceInfo(alice.podUri)), alice.webId)
  const description = await solid.getWellKnownSolid(alice.podUri)
  assert.ok(solid.getThingAll(description).length > 0)
})

test('creates, edits and deletes a dataset', async () => {
  const url = `${alice.podUri}private/2030/notes`
  await solid.saveSolidDatasetAt(url, notes('Première "ligne"\n'), alice.as)
  await assert.rejects(solid.saveSolidDatasetAt(url, notes('Again'), alice.as), refusedWith(412))
  assert.equal(await titleAt(url, alice.as), 'Première "ligne"\n')

  const outdated = await solid.getSolidDataset(url, alice.as)
  const saved = await retitle(url, 'Second', alice.as)
  await solid.saveSolidDatasetAt(url, saved, alice.as)
  assert.equal(await titleAt(url, alice.as), 'Second')
  await assert.rejects(solid.saveSolidDatasetAt(url, solid.removeThing(outdated, `${url}#note`), alice.as), refusedWith(409))

  await solid.deleteSolidDataset(url, alice.as)
  await assert.rejects(solid.getSolidDataset(url, alice.as), refusedWith(404))
})

test('edits values of every type', async () => {
  const url = `${alice.podUri}private/values`
  const values = solid.buildThing({ name: 'it' })
    .addBoolean('urn:b', true).addDecimal('urn:d', 1.5).addInteger('urn:i', -7)
    .addDatetime('urn:t', new Date('2030-01-02T03:04:05Z')).addStringWithLocale('urn:s', 'colour', 'en-GB')
  await solid.saveSolidDatasetAt(url, solid.setThing(solid.createSolidDataset(), values.build()), alice.as)
  await solid.saveSolidDatasetAt(url, solid.removeThing(await solid.getSolidDataset(url, alice.as), `${url}#it`), alice.as)
  assert.deepEqual(solid.getThingAll(await solid.getSolidDataset(url, alice.as)), [])
})

test('fills, lists and empties containers', async () => {
  const folder = `${alice.podUri}private/folder/`
  await solid.createContainerAt(folder, alice.as)
  const bytes = randomBytes(300_000)
  const made = [
    await solid.createContainerInContainer(folder, { ...alice.as, slugSuggestion: 'inner' }),
    await solid.saveSolidDatasetInContainer(folder, notes('Posted'), { ...alice.as, slugSuggestion: 'notes' }),
    await solid.saveFileInContainer(folder, new File([bytes], 'my photo.png', { type: 'image/png' }), alice.as),
    await solid.overwriteFile(`${folder}${encodeURIComponent('a&b: é.txt')}`, new File(['text'], 'ignored', { type: 'text/plain' }), alice.as),
  ].map(solid.getSourceUrl)
  assert.deepEqual(made.slice(0, 3), [`${folder}inner/`, `${folder}notes`, `${folder}my%20photo.png`])

  const listing = await solid.getSolidDataset(folder, alice.as)
  assert.deepEqual(solid.getContainedResourceUrlAll(listing).sort(), made.toSorted())
  assert.equal(solid.getInteger(solid.getThing(listing, made[2]), 'http://www.w3.org/ns/posix/stat#size'), bytes.length)
  const photo = await solid.getFile(made[2], alice.as)
  assert.equal(solid.getContentType(photo), 'image/png')
  assert.ok(bytes.equals(Buffer.from(await photo.arrayBuffer())))

  await assert.rejects(solid.deleteContainer(folder, alice.as), refusedWith(409))
  await solid.deleteContainer(made[0], alice.as)
  for (const url of made.slice(1)) await solid.deleteFile(url, alice.as)
  await solid.deleteContainer(folder, alice.as)
})

test('shares a dataset and takes it back', async () => {
  const url = `${alice.podUri}private/shared`
  await solid.saveSolidDatasetAt(url, notes('Mine'), alice.as)
  await assert.rejects(titleAt(url, bob.as), refusedWith(403))

  await solid.universalAccess.setAgentAccess(url, bob.webId, { read: true }, alice.as)
  assert.equal(await titleAt(url, bob.as), 'Mine')
  assert.deepEqual(solid.getEffectiveAccess(await solid.getResourceInfo(url, bob.as)).user, { read: true, append: false, write: false })
  await assert.rejects(retitle(url, 'His', bob.as), refusedWith(403))

  await solid.universalAccess.setAgentAccess(url, bob.webId, { write: true }, alice.as)
  await retitle(url, 'Ours', bob.as)
  await assert.rejects(titleAt(url), refusedWith(401))
  await solid.universalAccess.setPublicAccess(url, { read: true }, alice.as)
  assert.equal(await titleAt(url), 'Ours')

  await solid.universalAccess.setPublicAccess(url, { read: false }, alice.as)
  await solid.universalAccess.setAgentAccess(url, bob.webId, { read: false, write: false, append: false }, alice.as)
  await assert.rejects(titleAt(url, bob.as), refusedWith(403))
  assert.equal(await titleAt(url, alice.as), 'Ours')
})

test('shares all that a container holds with a group', async () => {
  const [folder, groups] = [`${alice.podUri}team/`, `${alice.podUri}private/groups`]
  const team = solid.buildThing({ name: 'team' }).addUrl('http://www.w3.org/2006/vcard/ns#hasMember', bob.webId).build()
  await solid.saveSolidDatasetAt(groups, solid.setThing(solid.createSolidDataset(), team), alice.as)
  await solid.saveSolidDatasetAt(`${folder}plan`, notes('Plan'), alice.as)

  const container = await solid.getSolidDatasetWithAcl(folder, alice.as)
  const acl = solid.setGroupDefaultAccess(solid.createAclFromFallbackAcl(container), `${groups}#team`, { read: true })
  await solid.saveAclFor(container, acl, alice.as)
  assert.equal(await titleAt(`${folder}plan`, bob.as), 'Plan')
  await assert.rejects(solid.getSolidDataset(folder, bob.as), refusedWith(403))

  await solid.deleteAclFor(container, alice.as)
  await assert.rejects(titleAt(`${folder}plan`, bob.as), refusedWith(403))
})

test('edits the profile, which still signs its owner in', async () => {
  const nick = 'http://xmlns.com/foaf/0.1/nick'
  const profile = await solid.getSolidDataset(alice.webId, alice.as)
  const me = solid.addStringNoLocale(solid.getThing(profile, alice.webId), nick, 'Al')
  await solid.saveSolidDatasetAt(alice.webId, solid.setThing(profile, me), alice.as)
  assert.equal((await (await fetch(alice.webId)).json())['foaf:nick'], 'Al')
  await solid.getSolidDataset(`${alice.podUri}private/`, alice.as)
})
