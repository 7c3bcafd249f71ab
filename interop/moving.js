// What the tests of export and import share.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

import { graph, parse } from 'rdflib'

import { binary, expectStatus } from './harness.js'

// nostrpod runs a command, and returns {stdout, stderr}.
export const nostrpod = (args, env = {}) => promisify(execFile)(binary, args, { env: { ...process.env, ...env } })

const contains = 'http://www.w3.org/ns/ldp#contains'
// Servers differ in what else they say in a listing.
const bookkeeping = /posix\/stat#|dc\/terms\/modified|22-rdf-syntax-ns#type/

async function triplesOf(send, url) {
  const store = graph()
  parse(await (await expectStatus(send(url, { headers: { Accept: 'text/turtle' } }), 200)).text(), store, url, 'text/turtle')
  return store.statements
}

// survey walks a pod as its owner, and returns by path each resource's type, its bytes or its graph, and what each of
// the agents may do. The pod's own URL is taken out of the graphs.
export async function survey(pod, owner, agents) {
  const found = {}
  for (const queue = [pod]; queue.length > 0;) {
    const url = queue.pop()
    const response = await owner(url)
    const bytes = Buffer.from(await response.arrayBuffer())
    if (response.status === 404 && url.endsWith('.acl')) continue
    assert.equal(response.status, 200, url)
    const entry = found[decodeURIComponent(url.slice(pod.length))] = { type: response.headers.get('Content-Type').split(';')[0], reads: [] }
    for (const agent of agents) entry.reads.push((await agent(url, { method: 'HEAD' })).status)
    if (!url.endsWith('.acl')) queue.push(`${url}.acl`)
    if (!url.endsWith('/') && !/turtle|ld\+json/.test(entry.type)) {
      entry.bytes = bytes.toString('base64')
      continue
    }
    let triples = await triplesOf(owner, url)
    if (url.endsWith('/')) {
      delete entry.type
      queue.push(...triples.filter((t) => t.predicate.value === contains).map((t) => t.object.value))
      triples = triples.filter((t) => !bookkeeping.test(t.predicate.value))
    }
    entry.graph = triples.map((t) => t.toNT().replaceAll(`<${pod}`, '<pod:')).sort()
  }
  return found
}
