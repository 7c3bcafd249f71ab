import { call } from './page.js'

const decode = (text) => Uint8Array.from(atob(text.replaceAll('-', '+').replaceAll('_', '/')), (c) => c.charCodeAt(0))
const encode = (buffer) => btoa(String.fromCharCode(...new Uint8Array(buffer))).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')

// ceremony makes a passkey ('create') or signs in with one ('get').
export async function ceremony(kind, path) {
  if (!window.PublicKeyCredential) throw new Error('This browser has no passkeys here.')
  const publicKey = await call(`${path}/options`)
  publicKey.challenge = decode(publicKey.challenge)
  for (const named of [publicKey.user, ...publicKey.excludeCredentials ?? []]) {
    if (named) named.id = decode(named.id)
  }
  const credential = await navigator.credentials[kind]({ publicKey })
  const response = {}
  for (const name of ['clientDataJSON', 'attestationObject', 'authenticatorData', 'signature']) {
    if (credential.response[name]) response[name] = encode(credential.response[name])
  }
  await call(path, { id: credential.id, rawId: credential.id, type: credential.type, response })
}
