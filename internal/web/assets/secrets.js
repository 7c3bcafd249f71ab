// Recognises secrets that were pasted into the wrong field.

// The prefix alone could be part of a name, so some of the key must follow it.
const encodedKey = /(nsec|ncryptsec)1[a-z0-9]{16}/i
const hexKey = /^\s*(nostr:|0x)?[0-9a-f]{64}\s*$/i
// A phrase has 12, 15, 18, 21 or 24 words.
const recoveryPhrase = /^\s*([a-z]{3,8}[\s,]+){11}(([a-z]{3,8}[\s,]+){3}){0,4}[a-z]{3,8}\s*$/i
const token = /nsec1|^\s*(nostr |bearer |dpop |eyJ|nostrpod_)/i

// In hex, a secret key looks just like a public one. These fields may hold a public one.
const takesHex = ['q', 'key', 'id', 'folder']

const unescaped = (text) => text.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)))

// holdsSecretKey reports whether text has a secret Nostr key in any of its usual forms.
export function holdsSecretKey(text) {
  return encodedKey.test(unescaped(text)) || hexKey.test(text) || recoveryPhrase.test(text)
}

// holdsSecret reports whether a form's field has a secret that does not belong in it.
export function holdsSecret(field) {
  if (!field.matches('textarea, input:not([type=password], [type=hidden])')) return false
  const { name, value } = field
  // A pod that was named after a secret key can still be deleted.
  if (value === document.body.dataset.account) return false
  // A search goes into the URL, and so into the history and proxies' logs. Tokens must stay out of those too.
  if (name === 'q' && field.form.matches('[data-public]') && token.test(value)) return true
  if (takesHex.includes(name) && hexKey.test(value)) return false
  // A reason or a script's purpose is a sentence, which can look like a recovery phrase.
  return name === 'reason' || field.form?.id === 'add-script' ? encodedKey.test(value) : holdsSecretKey(value)
}
