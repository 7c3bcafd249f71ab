// Opens what was shared with a key. A pod does not accept cookies, so each request is signed.
import { act, element, refusal } from './page.js'
import { authorization } from './signer.js'

async function open(address, say) {
  if (!window.nostr) throw new Error('This browser has no Nostr extension. Install one, or open the address in a Solid app.')
  const url = new URL(address)
  // Only a folder's HTML is made by the server. Anything else is untrusted, so it is downloaded and never shown.
  const isFolder = url.pathname.endsWith('/')
  const response = await fetch(url, {
    redirect: 'error', credentials: 'omit',
    headers: { Accept: isFolder ? 'text/html' : '*/*', Authorization: await authorization(window.nostr, url, 'GET') },
  })
  if (response.status === 403) throw new Error('This has not been shared with your key.')
  if (!response.ok) throw refusal(response.status, await problemOf(response).catch(() => null))
  if (isFolder) return show(url, await response.text())

  const href = URL.createObjectURL(new Blob([await response.blob()], { type: 'application/octet-stream' }))
  const download = decodeURIComponent(url.pathname.split('/').pop())
  element('a', { href, download }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
  say(`Saved “${download}” to your downloads.`)
}

// mainOf parses one of the server's pages. Inside a template it runs no script and loads no asset.
function mainOf(html) {
  return element('template', { innerHTML: html.slice(html.indexOf('<main>')) }).content.querySelector('main')
}

// problemOf reads a refusal. One for a folder is an error page, because the request asked for HTML.
async function problemOf(response) {
  if (!response.headers.get('Content-Type')?.startsWith('text/html')) return response.json()
  const page = mainOf(await response.text())
  return { detail: page.querySelector('#detail')?.textContent, setting: page.querySelector('.setting code')?.textContent }
}

function show(url, html) {
  document.querySelector('main').replaceWith(mainOf(html))
  if (url.href !== location.href) history.pushState(null, '', url)
  const heading = Object.assign(document.querySelector('h1'), { tabIndex: -1 })
  document.title = heading.textContent
  heading.focus()
  for (const link of document.querySelectorAll('[data-member]')) act(link, (_, say) => open(link.href, say))
}

addEventListener('popstate', () => location.reload())

for (const button of document.querySelectorAll('#open')) act(button, (_, say) => open(location.href, say))
