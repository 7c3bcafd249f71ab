// A member downloads everything from one server, and a second one imports it under its own URL.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'

import { Relay } from 'nostr-tools/relay'

import { expectStatus, newKey, nostrFetch, publish, signUp, startServer } from './harness.js'
import { nostrpod, survey } from './moving.js'

async function eventsOf(server) {
  const [relay, events] = [await Relay.connect(server.ws), []]
  await new Promise((oneose) => relay.subscribe([{}], { onevent: (event) => events.push(event), oneose }))
  relay.close()
  return events
}

test('files, graphs, access decisions and events are the same after a move', async (t) => {
  const [from, to, dir] = [await startServer(), await startServer(), await mkdtemp(join(tmpdir(), 'moving-'))]
  t.after(() => Promise.all([from.stop(), to.stop(), rm(dir, { recursive: true })]))
  const [alice, friend] = [newKey(), newKey()]
  const owner = nostrFetch(alice.secret)
  const { podUri: pod, webId } = await signUp(from, alice.secret, 'alice')
  const photo = randomBytes(300_000)
  for (const [path, type, body] of [
    ['private/caf%C3%A9%20photo', 'image/png', photo],
    ['shared/note.ttl', 'text/turtle', `<#it> <http://purl.org/dc/terms/creator> <${webId}>.`],
    ['shared/.acl', 'text/turtle', `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
      <#r> a acl:Authorization; acl:agent <${webId}>, <${friend.did}>; acl:accessTo <./>; acl:default <${pod}shared/>; acl:mode acl:Read.`],
  ]) await expectStatus(owner(pod + path, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201)
  await publish(from, alice.secret, { kind: 1, content: 'I am moving' })
  await publish(from, alice.secret, { kind: 3, tags: [['p', friend.pubkey]] })
  const [agents, events] = [[nostrFetch(friend.secret), fetch], await eventsOf(from)]
  const before = await survey(pod, owner, agents)
  assert.deepEqual([before['shared/note.ttl'].reads, before['private/'].reads, events.length], [[200, 401], [403, 401], 2])

  const archive = join(dir, 'alice.tar.gz')
  await nostrpod(['export', '--server', from.url, '-o', archive], { NOSTRPOD_SECRET_KEY: Buffer.from(alice.secret).toString('hex') })
  // It is an ordinary tar file, and imports unpacked as well.
  execFileSync('tar', ['-xzf', archive], { cwd: dir })
  assert.deepEqual(await readFile(join(dir, 'pod/private/café photo')), photo)
  before['profile/card'].graph = before['profile/card'].graph.map((triple) => triple.replace(`<${from.url}>`, `<${to.url}>`))
  for (const [source, name] of [[archive, 'packed'], [dir, 'unpacked']]) {
    await nostrpod(['import', source, '--name', name, '--data', to.data])
    assert.deepEqual(await survey(`${to.url}/${name}/`, owner, agents), before)
  }
  assert.deepEqual(await eventsOf(to), events)
})
