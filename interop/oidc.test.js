// Solid apps in a real browser sign in with a Nostr key.
/* global app */
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'

import { serveApp } from './apps.js'
import { launch, newPage, press, signUpInBrowser } from './browser.js'
import { expectStatus, newKey, nostrFetch, publish, signUp, startServer } from './harness.js'

let server, browser
before(async () => {
  [server, browser] = await Promise.all([startServer(['--rate-limit', 'off', '--app-token-lifetime', '12s']), launch()])
})
after(() => Promise.all([server.stop(), browser.close()]))

const refused = /status of 401/

const waitForUser = (page, user) => page.locator(`body[data-user="${user}"]`).waitFor({ state: 'attached' })

async function beginLogin(page, site, issuer, options) {
  await page.goto(site.url)
  await waitForUser(page, 'nobody')
  await page.evaluate((args) => { app.login(...args) }, [issuer, options])
}

const put = (page, url, body) => page.evaluate(async (args) => (await app.fetch(...args)).status,
  [url, { method: 'PUT', headers: { 'Content-Type': 'text/plain' }, body }])

for (const library of ['inrupt', 'uvdsl']) {
  test(`${library}: a new key gets a pod, and the app writes, survives a reload and signs out`, async (t) => {
    const key = newKey()
    await publish(server, key.secret, { kind: 0, content: JSON.stringify({ name: `Zoë of ${library}!` }) })
    const [site, page] = [await serveApp(t, library), await newPage(t, browser, { key, expected: refused })]
    const pod = `${server.url}/zoe-of-${library}/`
    const [webId, file] = [`${pod}profile/card#me`, `${pod}private/note.txt`]

    // People type the issuer with and without its final slash.
    await beginLogin(page, site, library === 'inrupt' ? `${server.url}/` : server.url)
    await signUpInBrowser(page)
    await page.getByText('<b>Notes</b>').waitFor()
    await press(page, 'Allow')
    await waitForUser(page, webId)
    assert.equal(await put(page, file, 'first'), 201)

    await page.reload()
    await waitForUser(page, webId)
    assert.ok(await put(page, file, 'second') < 300)
    assert.equal(await (await expectStatus(nostrFetch(key.secret)(file), 200)).text(), 'second')

    await page.evaluate(() => app.logout())
    assert.equal(await put(page, file, 'third'), 401)
  })
}

test('an app with a Client ID document refreshes its token, and signs the user out of the server too', async (t) => {
  const key = newKey()
  const { webId, podUri } = await signUp(server, key.secret, 'documented')
  const [site, page] = [await serveApp(t, 'inrupt'), await newPage(t, browser, { key })]
  const clientId = `${site.url}/id.jsonld`
  site.files['/id.jsonld'] = ['application/ld+json', JSON.stringify({
    '@context': ['https://www.w3.org/ns/solid/oidc-context.jsonld'], client_id: clientId, client_name: 'Documented',
    redirect_uris: [`${site.url}/`], post_logout_redirect_uris: [`${site.url}/bye`], grant_types: ['authorization_code', 'refresh_token'],
  })]
  await beginLogin(page, site, server.url, { clientId })
  await press(page, 'Use my Nostr extension')
  await page.getByText('Documented', { exact: true }).waitFor()
  const refreshed = page.waitForResponse((response) => response.request().postData()?.includes('grant_type=refresh_token'))
  await press(page, 'Allow')
  await waitForUser(page, webId)
  assert.equal((await refreshed).status(), 200)
  await sleep(200)
  assert.equal(await put(page, `${podUri}private/a.txt`, 'a'), 201)

  await page.evaluate((postLogoutUrl) => { app.logout({ logoutType: 'idp', postLogoutUrl }) }, `${site.url}/bye`)
  await page.waitForURL(`${site.url}/bye`)
  await page.goto(`${server.url}/.account/`)
  await page.getByRole('heading', { name: 'Sign in' }).waitFor()
})

test('an app that is given one folder gets no more', async (t) => {
  const key = newKey()
  const { webId, podUri } = await signUp(server, key.secret, 'limited')
  const [site, page] = [await serveApp(t, 'inrupt'), await newPage(t, browser, { key, expected: /status of 403/ })]
  await beginLogin(page, site, server.url)
  await press(page, 'Use my Nostr extension')
  await page.getByLabel('Only this folder').fill('apps/My notes')
  await press(page, 'Allow')
  await waitForUser(page, webId)
  const note = `${podUri}apps/My%20notes/a.txt`
  assert.deepEqual([await put(page, note, 'a'), await put(page, `${podUri}private/a.txt`, 'a')], [201, 403])

  // The next sign-in starts from the same limit.
  await page.evaluate(() => app.logout())
  await beginLogin(page, site, server.url)
  assert.equal(await page.getByLabel('Only this folder').inputValue(), 'apps/My notes')
  await page.getByLabel('Read only').check()
  await press(page, 'Allow')
  await waitForUser(page, webId)
  assert.equal(await put(page, note, 'b'), 403)
  assert.equal(await page.evaluate(async (url) => (await app.fetch(url)).text(), note), 'a')
})

test('removing an app on the account page ends its access at once, and its silent restore', async (t) => {
  // With short tokens the app may be refused a refresh first, and then restores nothing.
  const lasting = await startServer(['--rate-limit', 'off'])
  t.after(() => lasting.stop())
  const key = newKey()
  const { webId, podUri } = await signUp(lasting, key.secret, 'wary')
  const [site, page] = [await serveApp(t, 'inrupt'), await newPage(t, browser, { key, expected: /status of 40[01]/ })]
  await beginLogin(page, site, lasting.url)
  await press(page, 'Use my Nostr extension')
  await press(page, 'Allow')
  await waitForUser(page, webId)

  const account = await page.context().newPage()
  await account.goto(`${lasting.url}/.account/`)
  await press(account, 'Remove')
  await account.getByText('No app has access').waitFor()
  assert.equal(await put(page, `${podUri}private/a.txt`, 'a'), 401)

  const answered = page.waitForRequest(/error=consent_required/)
  await page.reload()
  await answered
  await page.waitForURL((url) => url.origin === site.url)
  await waitForUser(page, 'nobody')
})

test('an app that signs in twice is one row, and the second limit holds for the first token', async (t) => {
  const lasting = await startServer(['--rate-limit', 'off'])
  t.after(() => lasting.stop())
  const key = newKey()
  const { webId, podUri } = await signUp(lasting, key.secret, 'twice')
  const site = await serveApp(t, 'inrupt')
  const clients = new Set()
  const signIn = async (folder) => {
    const page = await newPage(t, browser, { key, expected: /status of 40[013]/ })
    await beginLogin(page, site, lasting.url)
    await press(page, 'Use my Nostr extension')
    await page.getByLabel('Only this folder').fill(folder)
    clients.add(new URL(page.url()).searchParams.get('client_id'))
    assert.equal(await page.getByText('earlier sign-ins').count(), clients.size - 1)
    await press(page, 'Allow')
    await waitForUser(page, webId)
    return page
  }
  const first = await signIn('')
  assert.equal(await put(first, `${podUri}private/a.txt`, 'a'), 201)
  const second = await signIn('apps/notes')
  assert.equal(clients.size, 2)
  assert.deepEqual([await put(first, `${podUri}private/b.txt`, 'b'), await put(first, `${podUri}apps/notes/b.txt`, 'b')], [403, 201])

  const account = await second.context().newPage()
  await account.setViewportSize({ width: 360, height: 740 })
  await account.goto(`${lasting.url}/.account/`)
  assert.match(await account.locator('#apps li').innerText(), /the folder apps\/notes\s+Last used/)
  await account.getByText('Make credentials for a script').click()
  assert.ok(await account.locator('html').evaluate((root) => root.scrollWidth <= 360))
  await press(account, 'Remove')
  await account.getByText('No app has access').waitFor()
  for (const page of [first, second]) assert.equal(await put(page, `${podUri}apps/notes/c.txt`, 'c'), 401)
})

test('the consent page names the site and the address that a browser resolves', async (t) => {
  const key = newKey()
  await signUp(server, key.secret, 'owner')
  const page = await newPage(t, browser, { key })
  await page.goto(`${server.url}/.account/`)
  await press(page, 'Use my Nostr extension')
  await page.getByRole('heading', { name: 'Apps and scripts' }).waitFor()
  await page.setViewportSize({ width: 360, height: 740 })

  const accepted = [
    'https://APP.example:443/cb', 'https://app.example.', 'https://app.example:8443/a/../b/%2e%2E/c/.?d=é', 'https://app.example//a/b c', 'https://192.0.2.1/',
    'https://[2001:DB8::1]/', 'https://xn--bcher-kva.example/', `https://app.example/${'long'.repeat(50)}`, `${server.url}/owner/apps/cb.html?a=/../b`,
  ]
  const refusedURIs = [
    'https://app.example:0443/', 'https://app.example:/', 'https://2130706433/', 'https://0x7f.1/', 'https://127.1/', 'https://[2001:db8:0::1]/',
    'https://%61pp.example/', 'https:app.example', 'https:///app.example', 'https://app.example\\@evil.example/',
    ...['owner%2Fx/../other/cb.html', 'owner/%2e%2e/other/cb', 'owner/.\t./other/cb', 'owner/.. ', '/owner/cb', 'owner', 'idp/auth'].map((path) => `${server.url}/${path}`),
  ]
  const register = (uri) => fetch(`${server.url}/idp/reg`, {
    method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify({ redirect_uris: [uri] }),
  })
  for (const uri of refusedURIs) assert.equal((await register(uri)).status, 400, uri)
  // Nothing is allowed here, so the browser visits none of these addresses.
  for (const uri of accepted) {
    const { client_id } = await (await expectStatus(register(uri), 201)).json()
    const query = new URLSearchParams({ client_id, redirect_uri: uri, response_type: 'code', code_challenge: 'a'.repeat(43), code_challenge_method: 'S256' })
    await page.goto(`${server.url}/idp/auth?${query}`)
    const { origin, pathname, href } = new URL(uri)
    const site = origin.replace('https://', '') + (origin === server.url ? `/${pathname.split('/')[1]}` : '')
    assert.deepEqual([await page.locator('h1').innerText(), await page.locator('#address').innerText()], [`Allow ${site}?`, href])
    assert.ok(await page.locator('html').evaluate((root) => root.scrollWidth <= 360), uri)
  }
})
