// Ways to have a Nostr event signed. The secret key stays with the signer.
import { act, element, send } from './page.js'

const bunkerURL = /^\s*bunker:\/\/([0-9a-f]{64}|npub1[a-z0-9]{58})\/?\?(\S*&)?relay=\S+\s*$/i

// showCode shows a URI for another device to scan, or for an app on this one to open.
export function showCode(box, { uri, qr }) {
  box.replaceChildren(element('img', { src: qr, alt: 'QR code for your signer' }), element('a', { href: uri }, 'Open in an app on this device'))
  box.hidden = false
}

// askRemoteSigner has the server talk to a remote signer (NIP-46). It shows each update that the
// server streams, and returns the last.
async function askRemoteSigner(path, body, say, box) {
  const reader = (await send(path, body)).body.pipeThrough(new TextDecoderStream()).getReader()
  for (let pending = ''; ;) {
    const { value, done } = await reader.read()
    if (done) throw new Error('The connection to the server was lost. Try again.')
    const lines = (pending + value).split('\n')
    pending = lines.pop()
    for (const update of lines.map((line) => JSON.parse(line))) {
      if (update.error) throw new Error(update.error)
      if (update.connection || update.event) return update
      if (update.uri) showCode(box, update)
      if (update.approveAt) say(element('a', { href: update.approveAt, target: '_blank', rel: 'noopener' }, 'Approve this at your signer'))
    }
  }
}

async function remoteSigner(bunker, say, box) {
  say('Waiting for your signer…')
  const { connection } = await askRemoteSigner('/idp/signer/connect', { bunker }, say, box).finally(() => { box.hidden = true })
  return {
    async signEvent(event) {
      say('Approve the request in your signer…')
      return (await askRemoteSigner('/idp/signer/sign', { connection, event }, say, box)).event
    },
  }
}

// onSigner calls use with the signer that the user picks inside scope.
export function onSigner(scope, use) {
  const box = scope.querySelector('.qr')
  act(scope.querySelector('[data-signer=extension]'), (_, say) => {
    if (!window.nostr) throw new Error('This browser has no Nostr extension. Install one, or use a signer app.')
    return use(window.nostr, say)
  })
  act(scope.querySelector('[data-signer=qr]'), async (_, say) => use(await remoteSigner('', say, box), say))
  const form = scope.querySelector('[data-signer=bunker]')
  act(form, async ({ bunker }, say) => {
    // Whatever else was pasted here may be a secret in a form that the page does not know.
    if (!bunkerURL.test(bunker)) {
      form.reset()
      throw new Error('That is not a bunker URL, so it was not sent. Copy the address that begins bunker:// from your signer app.')
    }
    return use(await remoteSigner(bunker, say, box), say)
  })
}

// withSigner calls use with the extension if that holds key, and otherwise lets the user pick a signer.
export async function withSigner(key, say, use) {
  if (window.nostr && (!key || await window.nostr.getPublicKey() === key)) return use(window.nostr, say)
  const dialog = document.querySelector('#signer-dialog').content.firstElementChild.cloneNode(true)
  dialog.addEventListener('close', () => dialog.remove())
  document.body.append(dialog)
  onSigner(dialog, use)
  dialog.showModal()
}

// signIn begins a session for the signer's key.
export async function signIn(signer) {
  await send('/idp/login/nostr', {}, { headers: { Authorization: await authorization(signer, '/idp/login/nostr') } })
}

// authorization returns the NIP-98 header for a request to path.
export async function authorization(signer, path, method = 'POST') {
  const tags = [['u', new URL(path, location.origin).href.split('#')[0]], ['method', method], ['nonce', String(crypto.getRandomValues(new Uint32Array(1)))]]
  const event = await signer.signEvent({ kind: 27235, created_at: Math.floor(Date.now() / 1000), tags, content: '' })
  return `Nostr ${btoa(JSON.stringify(event))}`
}
