// Self-signed JWTs from the jose library, with keys added to a profile as a JSON-only editor adds them.
// jose stays at version 5, because later ones cannot sign ES256K.
import assert from 'node:assert/strict'
import { createECDH } from 'node:crypto'
import { after, before, test } from 'node:test'

import { SignJWT, exportJWK, generateKeyPair, importJWK } from 'jose'

import { expectStatus, newKey, nostrFetch, now, signUp, startServer } from './harness.js'

let server, owner, account, file

async function podWithFile(host, key, name) {
  const made = await signUp(host, key.secret, name)
  const url = `${made.podUri}private/file.txt`
  await expectStatus(nostrFetch(key.secret)(url, { method: 'PUT', headers: { 'Content-Type': 'text/plain' }, body: 'private' }), 201)
  return [made, url]
}

before(async () => {
  server = await startServer()
  owner = newKey();
  [account, file] = await podWithFile(server, owner, 'alice')
})
after(() => server.stop())

async function editProfile(edit) {
  const signed = nostrFetch(owner.secret)
  const response = await signed(account.webId, { headers: { Accept: 'application/ld+json' } })
  const profile = await response.json()
  edit(profile)
  const headers = { 'Content-Type': 'application/ld+json', 'If-Match': response.headers.get('ETag') }
  await expectStatus(signed(account.webId, { method: 'PUT', headers, body: JSON.stringify(profile) }), 200, 204, 205)
}

async function addKey(alg, fragment, embedded = false) {
  const { publicKey, privateKey } = await generateKeyPair(alg)
  const id = account.webId.replace('#me', `#${fragment}`)
  const entry = { id, type: 'JsonWebKey', controller: account.webId, publicKeyJwk: await exportJWK(publicKey) }
  await editProfile((profile) => {
    if (!embedded) profile.verificationMethod.push(entry)
    profile.authentication.push(embedded ? entry : id)
  })
  return { alg, kid: id, privateKey, webId: account.webId }
}

function mint({ alg, kid, privateKey, webId }, claims = {}) {
  return new SignJWT({ sub: webId, iss: webId, client_id: webId, aud: [new URL(webId).origin], iat: now(), exp: now() + 300, ...claims })
    .setProtectedHeader({ alg, kid, typ: 'JWT' }).sign(privateKey)
}

const get = async (token, url = file) => fetch(url, { headers: { Authorization: `Bearer ${await token}` } })

async function expectRefusal(token, code) {
  const response = await expectStatus(get(token), 401)
  const challenge = response.headers.get('WWW-Authenticate')
  assert.match(challenge, /Bearer .*error="invalid_token"/)
  const problem = await response.json()
  assert.equal(problem.code, code)
  // The challenge gives the same reason as the body, in the characters that a header allows.
  const letters = (text) => text.replace(/[^a-z]/gi, '')
  const [, reason] = challenge.match(/error_description="([^"]+)"/)
  assert.ok(letters(problem.detail + (problem.setting ?? '')).includes(letters(reason)), challenge)
}

// nostrSigner uses a Nostr secret for ECDSA as it is, whatever the parity of its point.
async function nostrSigner({ secret }, webId) {
  const curve = createECDH('secp256k1')
  curve.setPrivateKey(secret)
  const point = curve.getPublicKey()
  const [d, x, y] = [Buffer.from(secret), point.subarray(1, 33), point.subarray(33)].map((bytes) => bytes.toString('base64url'))
  const privateKey = await importJWK({ kty: 'EC', crv: 'secp256k1', d, x, y }, 'ES256K')
  return { alg: 'ES256K', kid: '#nostr-key-1', privateKey, webId, odd: point[64] % 2 === 1 }
}

for (const alg of ['ES256K', 'ES256', 'ES384', 'EdDSA', 'RS256']) {
  test(`${alg} is accepted, and refused once tampered with`, async () => {
    const signer = await addKey(alg, `key-${alg}`)
    assert.equal(await (await expectStatus(get(mint(signer)), 200)).text(), 'private')
    const [header, , signature] = (await mint(signer)).split('.')
    const [, longer] = (await mint(signer, { exp: now() + 900 })).split('.')
    await expectRefusal(`${header}.${longer}.${signature}`, 'bad-signature')
  })
}

test('an embedded key works by its bare kid, until it is removed', async () => {
  const signer = { ...await addKey('ES256', 'embedded', true), kid: 'embedded' }
  await expectStatus(get(mint(signer)), 200)
  await editProfile((profile) => profile.authentication.pop())
  await expectRefusal(mint(signer), 'key-not-listed')
})

test('a wrong kid, an old date and a missing audience are refused with the reason', async () => {
  const signer = await addKey('ES256K', 'refusals')
  await expectRefusal(mint({ ...signer, kid: `${signer.kid}-other` }), 'key-not-listed')
  await expectRefusal(mint(signer, { iat: now() - 400, exp: now() - 100 }), 'token-expired')
  await expectRefusal(mint(signer, { aud: undefined }), 'wrong-audience')
})

for (const odd of [false, true]) {
  test(`one secret with ${odd ? 'odd' : 'even'} y signs both NIP-98 and ES256K`, async () => {
    let key
    do key = newKey()
    while ((await nostrSigner(key)).odd !== odd)
    const [made, url] = await podWithFile(server, key, odd ? 'odd' : 'even')
    await expectStatus(get(mint(await nostrSigner(key, made.webId)), url), 200)
  })
}

test('LWS-CID is preferred to NIP-98, unless --auth says otherwise', async (t) => {
  for (const [args, status] of [[[], 200], [['--auth', 'nip98,lws-cid'], 401]]) {
    const host = await startServer(args)
    t.after(() => host.stop())
    const key = newKey()
    const [made, url] = await podWithFile(host, key, 'both')
    const headers = [['Authorization', 'Nostr e30='], ['Authorization', `Bearer ${await mint(await nostrSigner(key, made.webId))}`]]
    await expectStatus(fetch(url, { headers }), status)
  }
})
