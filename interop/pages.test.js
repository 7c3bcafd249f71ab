// The pages, as people use them, in a real browser.
import assert from 'node:assert/strict'
import { readFile } from 'node:fs/promises'
import { after, before, test } from 'node:test'

import axe from 'axe-core'
import { npubEncode, nsecEncode } from 'nostr-tools/nip19'

import { launch, newPage, press, signUpInBrowser } from './browser.js'
import { startBunker } from './bunker.js'
import { expectStatus, newKey, nostrFetch, now, publish, signUp, startServer } from './harness.js'

const admin = newKey()
let server, ownRelay, subdomains, browser
before(async () => {
  [server, ownRelay, subdomains, browser] = await Promise.all([
    startServer(['--rate-limit', 'off', '--quota', '8MiB', '--relay-admin', admin.pubkey]),
    startServer(['--signup', 'invite', '--relay-admin', admin.pubkey]), startServer(['--subdomains']), launch(),
  ])
})
after(() => Promise.all([server.stop(), ownRelay.stop(), subdomains.stop(), browser.close()]))

const markup = (where) => `<img src=x onerror="document.title='${where}'">`
const heading = (page, name) => page.getByRole('heading', { name, exact: true }).waitFor()
const put = (user, url, type, body) => expectStatus(nostrFetch(user.secret)(url, { method: 'PUT', headers: { 'Content-Type': type }, body }), 201)
const didDocument = async (host, key) => (await fetch(`${host.url}/.well-known/did/nostr/${key.pubkey}.json`)).json()

// visitor has a phone, and says yes to every question. Each next one has the other colours.
let visitors = 0
async function visitor(t, key, expected) {
  const page = await newPage(t, browser, { key, expected, viewport: { width: 375, height: 700 }, colorScheme: ['dark', 'light'][visitors++ % 2] })
  page.on('dialog', (dialog) => dialog.accept())
  return page
}

// member has a pod, and a browser that is signed in to it.
async function member(t, name, { host = server, key = newKey(), expected } = {}) {
  const user = { ...key, ...await signUp(host, key.secret, name) }
  const page = await visitor(t, key, expected)
  const [cookie] = (await nostrFetch(key.secret)(`${host.url}/idp/login/nostr`, { method: 'POST' })).headers.getSetCookie()
  const [, cookieName, value] = cookie.match(/^(.*?)=(.*?);/)
  assert.match(cookie, /HttpOnly; SameSite=Lax/)
  await page.context().addCookies([{ name: cookieName, value, url: host.url, httpOnly: true, sameSite: 'Lax' }])
  return [user, page]
}

// audit also finds markup that has become an element, and a page wider than the screen.
async function audit(page) {
  await page.waitForLoadState()
  await page.evaluate(axe.source)
  const { violations } = await page.evaluate('axe.run({ resultTypes: ["violations"] })')
  assert.deepEqual(violations.map(({ id, nodes }) => `${page.url()}: ${id}: ${nodes[0].html}`), [])
  assert.equal(await page.locator('img[src=x]').count(), 0)
  assert.ok(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'), `${page.url()} is too wide`)
}

// tabTo moves the focus by the Tab key alone.
async function tabTo(page, control) {
  await control.waitFor({ state: 'attached' })
  await page.waitForLoadState()
  for (let presses = 0; !await control.evaluate((node) => node.matches(':focus')); presses++) {
    assert.ok(presses < 40, `Tab never reaches ${control}`)
    await page.keyboard.press('Tab')
  }
}

async function enter(page, role, name) {
  await tabTo(page, page.getByRole(role, { name, exact: true }))
  await page.keyboard.press('Enter')
}

test('three presses of Enter make a linked pod, and the Nostr profile loses nothing', async (t) => {
  const key = newKey()
  const profile = { name: 'Zoë', about: markup('about'), lud16: 'zoe@example.org', unheard_of: [1, { of: null }] }
  await publish(server, key.secret, { kind: 0, created_at: now() - 60, content: JSON.stringify(profile) })
  await publish(server, key.secret, { kind: 10002, tags: [['r', ownRelay.ws]] })
  const page = await visitor(t, key)
  await page.goto(server.url)
  await audit(page)
  await enter(page, 'button', 'Start with my Nostr key')
  await enter(page, 'button', 'Make my pod')
  await heading(page, 'One step left')
  await audit(page)
  await enter(page, 'button', 'Add my WebID to my Nostr profile')
  await page.getByText('Linked both ways').waitFor()

  const webId = `${server.url}/zoe/profile/card#me`
  for (const host of [server, ownRelay]) assert.deepEqual((await didDocument(host, key)).alsoKnownAs, [webId])
  const { event } = await (await nostrFetch(key.secret)(`${server.url}/.account/api/claim`, { method: 'POST', body: JSON.stringify({ key: key.pubkey }) })).json()
  assert.ok(event.sig)
  assert.deepEqual(JSON.parse(event.content), { ...profile, alsoKnownAs: [webId] })

  await page.goto(server.url)
  await page.getByRole('textbox').fill('nsec1secret')
  await press(page, 'Look up')
  await page.getByText('so it was not sent').waitFor()
  await page.getByRole('textbox').fill(npubEncode(key.pubkey))
  await press(page, 'Look up')
  await page.getByText(profile.about).waitFor()
  await page.goto(webId)
  await Promise.all([heading(page, 'Zoë'), page.getByText(profile.about).waitFor(), page.getByText('Linked both ways').waitFor()])
  await audit(page)
})

test('a file is uploaded, shared with a second key, opened by it, and taken back', async (t) => {
  const [owner, page] = await member(t, 'owner', { expected: /status of 507/ })
  const [friend, folder, name] = [newKey(), markup('folder'), `${markup('file')} 100% #ü.txt`]
  await publish(server, friend.secret, { kind: 0, content: JSON.stringify({ name: markup('name') }) })
  await page.goto(`${server.url}/.account/files?path=/private/`)
  await tabTo(page, page.getByLabel('Folder name'))
  await page.keyboard.insertText(folder)
  await page.keyboard.press('Enter')
  await page.getByRole('link', { name: folder, exact: true }).click()
  await heading(page, folder)

  await tabTo(page, page.getByLabel('Upload files'))
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), page.keyboard.press('Space')])
  await chooser.setFiles([{ name, mimeType: 'text/plain', buffer: Buffer.from('first') }, { name: 'big.bin', mimeType: '', buffer: Buffer.alloc(8_370_000) }])
  await page.getByRole('link', { name, exact: true }).waitFor()
  await page.getByLabel('Upload files').setInputFiles([{ name, mimeType: 'text/plain', buffer: Buffer.from('second') }, { name: 'more.bin', mimeType: '', buffer: Buffer.alloc(50_000) }])
  await page.getByText('has no room').waitFor()
  assert.equal(await page.getByRole('progressbar', { name: `Upload of ${name}` }).evaluate((bar) => bar.position), 1)
  await audit(page)
  await press(page, 'Delete big.bin')
  await page.getByRole('link', { name: 'big.bin', exact: true }).waitFor({ state: 'detached' })

  await enter(page, 'link', 'Sharing of this folder: Only me')
  await tabTo(page, page.getByRole('radio', { checked: true }))
  await page.keyboard.press('ArrowUp')
  await page.keyboard.press('ArrowUp')
  await tabTo(page, page.getByLabel('Person', { exact: true }))
  await page.keyboard.insertText(npubEncode(friend.pubkey))
  await page.keyboard.press('Enter')
  await page.getByText('Saved.').waitFor()
  await page.reload()
  await page.getByText(markup('name')).waitFor()
  await audit(page)
  const address = await page.locator('.copy code').textContent()

  const other = await visitor(t, newKey(), /status of 40[13]/)
  await other.goto(address)
  await press(other, 'Open with my Nostr extension')
  await other.getByText('not been shared with your key').waitFor()
  other.key = friend
  await press(other, 'Open with my Nostr extension')
  const [download] = await Promise.all([other.waitForEvent('download'), other.getByRole('link', { name }).click()])
  assert.equal(await readFile(await download.path(), 'utf8'), 'second')
  await audit(other)

  await page.getByLabel('Only me').check()
  await press(page, 'Save sharing')
  await page.getByText('Saved.').waitFor()
  await expectStatus(nostrFetch(friend.secret)(address), 403)
  await expectStatus(nostrFetch(owner.secret)(address), 200)
})

test('the doctor mends a broken link for its key holder alone, and revoking ends it', async (t) => {
  const [owner, page] = await member(t, 'patient')
  const second = newKey()
  const opens = async () => (await nostrFetch(second.secret)(`${owner.podUri}private/`)).ok
  await publish(server, second.secret, { kind: 0, content: JSON.stringify({ alsoKnownAs: [owner.webId] }) })
  await page.goto(`${server.url}/.doctor`)
  await page.getByLabel('npub, hex key').fill(second.did)
  await press(page, 'Examine')
  await heading(page, 'The link is broken.')
  await audit(page)

  // The key could be a stranger's, whom a click must not let in.
  await press(page, 'Add my key to my WebID')
  await press(page, 'Use my Nostr extension')
  await page.getByText('The signer holds another key').waitFor()
  assert.equal(await opens(), false)
  await page.getByText('Paste a bunker URL').click()
  await page.getByLabel('Bunker URL').fill((await startBunker(t, server.ws, second)).url)
  await press(page, 'Connect')
  await heading(page, 'Everything holds.')
  assert.equal(await opens(), true)

  await page.getByLabel('NIP-98 token or JWT').fill('Nostr bm90IGFuIGV2ZW50')
  await press(page, 'Check the token')
  await heading(page, 'This token would be refused.')

  await nostrFetch(owner.secret)(`${server.url}/.account/api/scripts`, { method: 'POST', body: JSON.stringify({ name: markup('app') }) })
  await page.goto(`${server.url}/.account/`)
  await page.getByText(markup('app')).waitFor()
  await page.getByRole('listitem').filter({ hasText: npubEncode(second.pubkey) }).getByRole('button', { name: 'Revoke' }).click()
  await page.getByText(/^revoked/).waitFor()
  assert.equal(await opens(), false)

  await page.getByText('Delete this account').click()
  await page.getByLabel('Type patient to confirm').fill('patient')
  await press(page, 'Delete everything')
  await page.getByRole('button', { name: 'Start with my Nostr key' }).waitFor()
  await expectStatus(fetch(owner.webId), 404)
})

// signInElsewhere signs out and in again as key, in a second tab of page's browser.
async function signInElsewhere(page, key, title) {
  const tab = await page.context().newPage()
  page.key = key
  await tab.goto(`${server.url}/.account/`)
  await tab.getByRole('button', { name: /^(Sign out|Use another key)$/ }).click()
  await press(tab, 'Use my Nostr extension')
  await heading(tab, title)
  return tab
}

test('tabs that were left open do nothing to the account that signed in later', async (t) => {
  const [earlier, page] = await member(t, 'earlier', { expected: /status of 409/ })
  const key = newKey()
  const later = { ...key, ...await signUp(server, key.secret, 'later') }
  for (const user of [earlier, later]) await put(user, `${user.podUri}private/diary.txt`, 'text/plain', user.name)
  const [files, sharing] = [await page.context().newPage(), await page.context().newPage()]
  files.on('dialog', (dialog) => dialog.accept())
  await page.goto(`${server.url}/.account/`)
  await files.goto(`${server.url}/.account/files?path=/private/`)
  await sharing.goto(`${server.url}/.account/share?path=/private/`)
  const current = await signInElsewhere(page, later, 'later')
  const refused = (scope) => scope.getByText('You are now signed in as later').waitFor()

  await page.getByText('Set a password').click()
  await page.getByLabel('E-mail address').fill('earlier@example.org')
  await page.getByLabel('New password').fill('correct horse')
  await press(page, 'Save')
  await refused(page.locator('#password'))
  await press(page, 'Add a passkey')
  await refused(page.locator('#keys > .status'))
  await press(page, 'Sign out')
  await refused(page.locator('.title'))
  const exported = await page.getByRole('link', { name: 'Download everything' }).getAttribute('href')
  assert.equal((await page.request.get(server.url + exported)).status(), 409)

  await files.getByLabel('Upload files').setInputFiles({ name: 'new.txt', mimeType: 'text/plain', buffer: Buffer.from('new') })
  await refused(files.locator('.uploads'))
  await press(files, 'Delete diary.txt')
  await refused(files.locator('#browser > .status'))
  await files.getByRole('link', { name: 'diary.txt', exact: true }).click()
  await refused(files)

  await sharing.getByLabel('Anyone', { exact: true }).check()
  await press(sharing, 'Save sharing')
  await refused(sharing)

  await current.reload()
  await heading(current, 'later')
  await current.getByText('Set a password').waitFor()
  await expectStatus(nostrFetch(later.secret)(`${later.podUri}private/new.txt`), 404)
  await expectStatus(nostrFetch(later.secret)(`${later.podUri}private/diary.txt`), 200)
  await expectStatus(fetch(`${later.podUri}private/diary.txt`), 401)
})

test("a key's sign-up page makes no pod for the key that signed in later", async (t) => {
  const [page, later] = [await visitor(t, newKey(), /status of 409/), newKey()]
  await page.goto(`${server.url}/idp/nostr-login`)
  await press(page, 'Use my Nostr extension')
  await heading(page, 'Make your pod')
  await signInElsewhere(page, later, 'Make your pod')
  await press(page, 'Make my pod')
  await page.getByText(`You are now signed in as ${npubEncode(later.pubkey)}`).waitFor()
})

test('no field of any page sends a secret key, with or without scripts', async (t) => {
  const [, page] = await member(t, 'careless', { key: admin })
  const nsec = nsecEncode(newKey().secret)
  const [newcomer, guest] = [await visitor(t, newKey()), await visitor(t)]
  await newcomer.goto(`${server.url}/idp/nostr-login`)
  await press(newcomer, 'Use my Nostr extension')
  await heading(newcomer, 'Make your pod')
  const visits = [
    [page, ['/', '/.doctor', '/.admin/', '/.account/', '/.account/files', '/.account/share?path=/private/']],
    [newcomer, ['/idp/nostr-login']], [guest, ['/idp/nostr-login']],
  ]
  const leaks = []
  for (const [tab, paths] of visits) {
    tab.on('request', (request) => { if (`${request.url()} ${request.postData()}`.includes(nsec.slice(5, 25))) leaks.push(request.url()) })
    for (const scripts of [true, false]) {
      if (!scripts) await tab.route('**/*.js', (route) => route.fulfill({ contentType: 'text/javascript', body: '' }))
      for (const path of paths) {
        await tab.goto(server.url + path)
        const outcomes = await tab.evaluate(submitEachField, nsec)
        if (scripts) assert.deepEqual([...new Set(outcomes)], ['emptied and explained'], path)
        else assert.deepEqual(outcomes.filter((outcome) => outcome.startsWith('submitted')), [], path)
      }
    }
  }
  assert.deepEqual(leaks, [])
})

// submitEachField runs in a page. It puts secret into each text field in turn, fills the others,
// presses the form's button, and returns what became of each field.
function submitEachField(secret) {
  const { document } = globalThis
  const typed = 'textarea, input:not([type]), input[type=email], input[type=url]'
  const harmless = { email: 'a@example.org', url: 'https://example.org/' }
  let submitted
  globalThis.addEventListener('submit', (event) => { submitted = !event.defaultPrevented && event.target.method !== 'dialog' })
  for (const details of document.querySelectorAll('details')) details.open = true
  document.querySelector('[name=audience][value=people]')?.click()
  return [...document.querySelectorAll(typed)].map((field) => {
    for (const status of document.querySelectorAll('.status')) status.textContent = ''
    for (const other of field.form.querySelectorAll(`${typed}, [type=password]`)) other.value = harmless[other.type] ?? 'harmless'
    field.value = { email: `${secret}@example.org`, url: harmless.url + secret }[field.type] ?? secret
    submitted = false
    field.form.querySelector('button:not([type=button])').click()
    if (submitted) return `submitted ${field.name}`
    return field.value === '' && document.body.innerText.includes('so it was not sent') ? 'emptied and explained' : `kept ${field.name}`
  })
}

// prowler is a stored page's script. It sets the title to what it could get at.
const prowler = (site) => `<script>/*<![CDATA[*/
  const tries = {
    cookie: () => document.cookie || Promise.reject(),
    read: () => fetch('${site}/.account/api/', { credentials: 'include' }).then((r) => r.text()),
    pod: () => fetch(location.href.replace(/public.*/, 'private/'), { credentials: 'include' }).then((r) => r.ok || Promise.reject()),
    write: () => fetch('${site}/.account/api/scripts', { method: 'POST', mode: 'no-cors', credentials: 'include', body: '{"name": "planted"}' }).then(() => Promise.reject()),
    image: () => Object.assign(new Image(), { src: '${site}/.account/api/file?path=/private/dot.svg' }).decode(),
  }
  Promise.all(Object.entries(tries).map(([name, attempt]) => Promise.resolve().then(attempt).then(() => name, () => [])))
    .then((got) => document.documentElement.setAttribute('data-got', got.flat().join()))
/*]]>*/</script>`

test("uploaded HTML and SVG can neither read nor use the visitor's session", async (t) => {
  for (const host of [server, subdomains]) {
    const [user, page] = await member(t, 'victim', { host, expected: /CORS|Failed to load|sandbox/ })
    const upload = (path, type, body) => put(user, `${host.url}/.account/api/file?path=${path}`, type, body)
    const svg = (content) => `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">${content}</svg>`
    await upload('/private/dot.svg', 'image/svg+xml', svg(''))
    await upload('/public/page.html', 'text/html', `<!doctype html>${prowler(host.url)}`)
    await upload('/public/drawing.svg', 'image/svg+xml', svg(prowler(host.url)))

    await page.goto(`${user.podUri}public/`)
    await page.getByRole('link', { name: 'drawing.svg' }).waitFor()
    assert.equal(await page.locator('ul').evaluate((list) => globalThis.getComputedStyle(list).listStyleType), 'none', 'the listing has no style')
    for (const name of ['page.html', 'drawing.svg']) {
      // At its own address the script runs, as a stranger.
      await page.goto(`${user.podUri}public/${name}`)
      assert.equal(await page.locator('[data-got]').getAttribute('data-got'), '')
      // Opened from the file browser, with the cookie, it does not run at all.
      const refused = page.waitForEvent('console', (message) => /Blocked script execution/.test(message.text()))
      await page.goto(`${host.url}/.account/api/file?path=/public/${name}`)
      await refused
    }
    const answer = await page.goto(`${host.url}/.account/`)
    await page.getByText('No app has access').waitFor()
    assert.match(answer.headers()['content-security-policy'], /^default-src 'none';.* script-src 'nonce-\w+'; style-src 'nonce-\w+'$/)
  }
})

test("an admin's invite lets someone in, and the figures follow", async (t) => {
  const page = await visitor(t, admin)
  await page.goto(`${ownRelay.url}/.admin/`)
  await press(page, 'Use my Nostr extension')
  await press(page, 'Make an invite')
  const invited = await visitor(t, newKey())
  await invited.goto(await page.locator('#invite-link').textContent())
  await signUpInBrowser(invited, 'invited')
  await heading(invited, 'invited')

  await page.locator('.figures div', { hasText: 'Members' }).getByText('1').waitFor()
  await page.reload()
  await tabTo(page, page.locator('#members summary'))
  await page.keyboard.press('Enter')
  await page.getByLabel('Quota of invited').fill('5 MiB')
  await audit(page)
  await press(page, 'Set quota')
  await page.getByText('of 5 MiB').click()
  await press(page, 'Delete invited')
  await page.getByText('Nobody has joined').waitFor()
})

test('the account page names what a revocation stops, and revokes a key that was only taken out', async (t) => {
  const [owner, page] = await member(t, 'tidy')
  const asOwner = nostrFetch(owner.secret)
  const post = (route, body) => expectStatus(asOwner(`${server.url}/.account/api/${route}`, { method: 'POST', body: JSON.stringify(body) }), route === 'scripts' ? 200 : 204)
  const card = async () => ({ method: 'PUT', headers: { 'Content-Type': 'application/ld+json' }, body: await (await fetch(owner.webId)).text() })
  const url = owner.webId.split('#')[0]
  const without = await card()
  await post('keys', { key: newKey().pubkey })
  const withKey = await card()
  await expectStatus(asOwner(url, without), 204)

  await page.goto(`${server.url}/.account/`)
  await page.getByText('Keys that were taken out (1)').click()
  await page.getByText('Make credentials for a script').click()
  await page.getByLabel('What it is for').fill('backup')
  await press(page, 'Make credentials')
  await page.locator('#app-list').getByText('backup').waitFor()
  await page.locator('#client-secret').waitFor()
  await audit(page)

  await post('scripts', { name: 'made elsewhere' })
  page.removeAllListeners('dialog')
  const asked = page.waitForEvent('dialog')
  const pressed = page.locator('#keys > .list').getByRole('button', { name: 'Revoke' }).click()
  assert.match((await asked).message(), /“backup”.*“made elsewhere”|“made elsewhere”.*“backup”/)
  await (await asked).dismiss()
  await pressed

  await page.locator('#app-list').getByRole('button', { name: 'Remove' }).click()
  await page.locator('#app-list').getByText('made elsewhere').waitFor()
  assert.equal(await page.locator('#app-list li').count(), 1)

  page.on('dialog', (dialog) => dialog.accept())
  await page.getByText('Keys that were taken out (1)').click()
  await page.locator('#former-keys').getByRole('button', { name: 'Revoke' }).click()
  await page.getByText(/^revoked/).waitFor()
  assert.equal(await page.locator('#former-keys').count(), 0)
  await expectStatus(asOwner(url, withKey), 409)
})
