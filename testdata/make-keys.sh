#!/usr/bin/env bash
# Makes a sample of accounts with many kinds of keys, sign-ins and apps, with a release's
# binary. It needs interop/node_modules, pg_dump, and an empty PostgreSQL database:
#
#   testdata/make-keys.sh /path/to/nostrpod testdata/keys-format-1 postgres://…
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
nostrpod=$(realpath "$1")
database=$3
mkdir "$2"
cd "$2"
sample=$PWD

url=http://localhost:3999
"$nostrpod" serve --listen 127.0.0.1:3999 --data data --rate-limit off &
server=$!
trap 'kill "$server" 2>/dev/null || true' EXIT
curl -fsS --retry 20 --retry-connrefused --retry-delay 1 "$url/readyz"

(cd "$root/interop" && node --input-type=module - "$nostrpod" "$sample" "$url") >held.json <<'END'
import { execFileSync } from 'node:child_process'
import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto'
import { finalizeEvent, getPublicKey } from 'nostr-tools/pure'

const [nostrpod, sample, url] = process.argv.slice(2)
const operator = (input, ...args) => execFileSync(nostrpod, [...args, '--data', `${sample}/data`], { input })

// The secret keys are small numbers. upgrade_test.go has the same list.
const keys = {
  alice: 1, revokedByRoute: 2, revokedByEdit: 3, unproven: 4, byOperator: 5, sameAsOnly: 6,
  bob: 11, carol: 12, dave: 13, erin: 14, frank: 15,
}
const secret = who => Uint8Array.from({ length: 32 }, (_, i) => (i === 31 ? keys[who] : 0))
const hex = who => getPublicKey(secret(who))
const sign = (who, kind, content, ...tags) => finalizeEvent({ kind, content, tags, created_at: Math.floor(Date.now() / 1000) }, secret(who))
const nip98 = (who, method, path) => `Nostr ${btoa(JSON.stringify(sign(who, 27235, '', ['u', url + path], ['method', method], ['nonce', randomUUID()])))}`
const jwk = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey.export({ format: 'jwk' })
const webID = name => `${url}/${name}/profile/card#me`

// by is a key's name, or the headers that hold other credentials.
async function send(by, method, path, body, type = 'application/json') {
  const headers = typeof by === 'string' ? { authorization: nip98(by, method, path) } : { ...by }
  if (body instanceof URLSearchParams) type = 'application/x-www-form-urlencoded'
  else if (typeof body === 'object') body = JSON.stringify(body)
  const response = await fetch(url + path, { method, body, redirect: 'manual', headers: { ...headers, origin: url, 'content-type': type } })
  if (response.status >= 400) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`)
  return response
}
const post = async (...args) => (await send(args[0], 'POST', ...args.slice(1))).json()
const api = (by, route, body) => send(by, 'POST', `/.account/api/${route}`, body)
const card = async name => (await send({}, 'GET', `/${name}/profile/card`)).json()
async function editCard(name, edit) {
  const profile = await card(name)
  edit(profile)
  await send(name, 'PUT', `/${name}/profile/card`, profile, 'application/ld+json')
  return profile
}
const claim = (who, name) => operator(JSON.stringify(sign(who, 0, JSON.stringify({ alsoKnownAs: [webID(name)] }))), 'events', 'import', '-')

// held is what the members and their apps keep outside the server.
const held = { cookies: {}, scripts: {}, channels: {}, apps: {}, cards: {} }
const cookieOf = response => response.headers.getSetCookie()[0].split(';')[0]
const addScript = async (by, form) => (await api(by, 'scripts', form)).json()
const notifications = '/.notifications/WebSocketChannel2023'
const subscription = name => JSON.stringify({
  '@context': ['https://www.w3.org/ns/solid/notification/v1'],
  type: 'http://www.w3.org/ns/solid/notifications#WebSocketChannel2023',
  topic: `${url}/${name}/private/`,
})
const pathOf = channel => new URL(channel.receiveFrom).pathname
const subscribe = async (by, name) => pathOf(await post(by, notifications, subscription(name), 'application/ld+json'))
async function useKey(who, name) {
  held.cookies[who] = cookieOf(await send(who, 'POST', '/idp/login/nostr'))
  held.scripts[who] = await addScript(who, { name: who })
  held.channels[who] = await subscribe(who, name)
}
async function signIn(client_id, redirect_uri, limit) {
  const code_verifier = 'v'.repeat(43)
  const query = new URLSearchParams({
    client_id, redirect_uri, response_type: 'code', scope: 'openid webid offline_access',
    code_challenge: createHash('sha256').update(code_verifier).digest('base64url'), code_challenge_method: 'S256',
  })
  const allowed = await send({ cookie: held.cookies.alice }, 'POST', `/idp/consent?${query}`, new URLSearchParams({ answer: 'allow', account: 'alice', ...limit }))
  const code = new URL(allowed.headers.get('location')).searchParams.get('code')
  const tokens = await post({}, '/idp/token', new URLSearchParams({ grant_type: 'authorization_code', code, code_verifier, client_id, redirect_uri }))
  return [{ client_id, refresh_token: tokens.refresh_token }, { authorization: `Bearer ${tokens.access_token}` }]
}

// Alice has every kind of key.
await post('alice', '/.pods', { name: 'alice', keys: [{ credentialId: 'c2FtcGxl', publicKeyJwk: jwk() }] })
await useKey('alice', 'alice')
held.channels.jwt = pathOf(JSON.parse(execFileSync(nostrpod,
  ['fetch', '--sign', 'lws-cid', '--webid', webID('alice'), '-H', 'Content-Type: application/ld+json', '-d', subscription('alice'), url + notifications],
  { env: { ...process.env, NOSTRPOD_SECRET_KEY: Buffer.from(secret('alice')).toString('hex') } })))
for (const who of ['revokedByRoute', 'revokedByEdit']) {
  await api('alice', 'keys', { proof: nip98(who, 'POST', '/.account/api/keys?link=alice') })
  await useKey(who, 'alice')
}
for (const key of [hex('unproven'), JSON.stringify(jwk()), JSON.stringify(jwk())]) await api('alice', 'keys', { key })
operator('', 'migrate', 'add-keys', 'alice', hex('byOperator'))
held.cards.beforeRevocations = await editCard('alice', p => p.sameAs.push(`did:nostr:${hex('sameAsOnly')}`))
claim('sameAsOnly', 'alice')
await useKey('sameAsOnly', 'alice')
await api('alice', 'keys/revoke', { key: hex('revokedByRoute') })
await editCard('alice', p => {
  p.verificationMethod.find(m => m.publicKeyMultibase?.endsWith(hex('revokedByEdit'))).revoked = '2020-01-01T00:00:00Z'
})

// One site registers twice, and is limited the second time.
const callback = 'https://notes.example/callback'
const client = { client_name: 'Notes', redirect_uris: [callback], token_endpoint_auth_method: 'none', grant_types: ['authorization_code', 'refresh_token'] }
const register = async () => (await post({}, '/idp/reg', client)).client_id
;[held.apps.first] = await signIn(await register(), callback, {})
await new Promise(resolve => setTimeout(resolve, 1100)) // Consents are dated to the second.
;[held.apps.second] = await signIn(await register(), callback, { folder: 'apps/notes' })

const document = { ...client, client_name: 'Reader', client_id: `${url}/alice/public/reader.jsonld`, redirect_uris: ['https://reader.example/callback'] }
await send('alice', 'PUT', '/alice/public/reader.jsonld', document)
const [reader, readerToken] = await signIn(document.client_id, document.redirect_uris[0], { 'read-only': 'on' })
held.apps.document = reader
held.channels.app = await subscribe(readerToken, 'alice')

// An ACL outside a script's folder names a group inside it.
held.scripts.limited = await addScript('alice', { name: 'limited', folder: 'apps/contacts' })
await send('alice', 'PUT', '/alice/apps/contacts/team.ttl', '<#team> a <http://www.w3.org/2006/vcard/ns#Group>.', 'text/turtle')
await send('alice', 'PUT', '/alice/team/plan.txt', 'For the team', 'text/plain')
await send('alice', 'PUT', '/alice/team/.acl', `@prefix acl: <http://www.w3.org/ns/auth/acl#>.
<#owner> a acl:Authorization; acl:agent <../profile/card#me>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read, acl:Write, acl:Control.
<#team> a acl:Authorization; acl:agentGroup <${url}/alice/apps/contacts/team.ttl#team>; acl:default <./>; acl:mode acl:Read.`, 'text/turtle')

// These four take their sign-up key out of authentication, and leave its sameAs. Bob and
// Carol have a password. The keys of Carol and Erin name the WebID in a kind 0.
const login = name => ({ email: `${name}@example.org`, password: 'a sample password' })
for (const name of ['bob', 'carol', 'dave', 'erin']) {
  await post(name, '/.pods', { name, ...(['bob', 'carol'].includes(name) && login(name)) })
  await useKey(name, name)
  if (['carol', 'erin'].includes(name)) claim(name, name)
  if (name === 'erin') await api(name, 'keys', { key: hex('unproven') })
  held.cards[`${name}WithKey`] = await card(name)
  held.cards[`${name}WithoutKey`] = await editCard(name, p => p.authentication.shift())
}
held.cookies.password = cookieOf(await send({}, 'POST', '/idp/login/password', login('bob')))
const issued = await post({}, '/idp/credentials', login('bob'))
held.bearer = issued.access_token ?? issued.token
held.channels.bearer = await subscribe({ authorization: `Bearer ${held.bearer}` }, 'bob')

// Frank's pod is imported, and his key has yet to sign in to it.
await post('frank', '/.pods', { name: 'draft' })
const archive = Buffer.from(await (await send('frank', 'GET', '/.account/api/export')).arrayBuffer())
await api('frank', 'delete', { name: 'draft' })
operator(archive, 'import', '-', '--name', 'frank')

console.log(JSON.stringify(held))
END

"$nostrpod" backup - --data data | gzip >backup.tar.gz
kill "$server"
wait "$server"

"$nostrpod" migrate store --data data --database "$database" --blobs postgres-blobs
pg_dump --inserts --no-owner --no-privileges "$database" | grep -vE '^(--|\\|SET |SELECT pg_catalog.set_config|$)' | sed 's/public\.//g' >postgres.sql
rm data/nostrpod.db-*
