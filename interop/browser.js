// Drives real Chromium, with a NIP-07 signer whose key stays outside the page.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { createServer } from 'node:http'
import { delimiter, join } from 'node:path'

import { finalizeEvent } from 'nostr-tools/pure'
import { chromium } from 'playwright-core'

function findChromium() {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
  const found = process.env.CHROMIUM ?? candidates.find(existsSync)
  assert.ok(found, 'install Chromium, or name it in CHROMIUM')
  return found
}

export function launch() {
  return chromium.launch({
    executablePath: findChromium(),
    // Nothing but this machine can be reached.
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.1'],
  })
}

// newPage opens a fresh profile for one test, which fails if a page logs an error that expected does not match.
// With a key, pages have window.nostr; page.key can be changed.
export async function newPage(t, browser, { key, expected, ...options } = {}) {
  const context = await browser.newContext(options)
  const page = Object.assign(await context.newPage(), { key })
  page.setDefaultTimeout(60_000)
  if (key) {
    await context.exposeFunction('signOutside', (event) => finalizeEvent(event, page.key.secret))
    await context.exposeFunction('keyOutside', () => page.key.pubkey)
    await context.addInitScript(() => { globalThis.nostr = { signEvent: (event) => globalThis.signOutside(event), getPublicKey: () => globalThis.keyOutside() } })
  }
  const errors = []
  page.on('pageerror', (error) => errors.push(error.message))
  page.on('console', (message) => { if (message.type() === 'error') errors.push(`${message.text()} (${message.location().url})`) })
  t.after(async () => {
    await context.close()
    assert.deepEqual(errors.filter((error) => !expected?.test(error)), [])
  })
  return page
}

export const press = (page, name) => page.getByRole('button', { name, exact: true }).first().click()

// signUpInBrowser goes from the sign-in page to wherever that leads with a new pod.
export async function signUpInBrowser(page, name) {
  await press(page, 'Use my Nostr extension')
  await page.getByRole('heading', { name: 'Make your pod' }).waitFor()
  if (name) await page.getByLabel('Pod name', { exact: true }).fill(name)
  await press(page, 'Make my pod')
}

// serveFiles serves another site: a map from path to [type, body], which may grow later.
export async function serveFiles(t, files) {
  const site = createServer((request, response) => {
    const [type, body] = files[request.url.split('?')[0]] ?? ['text/plain', '']
    response.writeHead(200, { 'Content-Type': type }).end(body)
  }).listen(0, '127.0.0.1')
  await once(site, 'listening')
  t.after(() => site.close().closeAllConnections())
  return `http://localhost:${site.address().port}`
}
