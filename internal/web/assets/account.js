import { claim } from './claim.js'
import { act, bindForms, call, element } from './page.js'
import { ceremony } from './passkey.js'
import { authorization, onSigner, withSigner } from './signer.js'

const linking = document.querySelector('#link')
onSigner(linking, async (signer, say) => {
  const { key } = await call('/.account/api/keys', { proof: await authorization(signer, linking.dataset.proof) })
  await claim(signer, key, say)
  location.reload()
})

for (const button of document.querySelectorAll('#claim')) {
  const { key } = button.dataset
  act(button, (_, say) => withSigner(key, say, async (signer, say) => {
    await claim(signer, key, say)
    location.reload()
  }))
}

act(document.querySelector('#add-passkey'), async () => {
  await ceremony('create', '/.account/api/passkeys')
  location.reload()
})

// currentPage returns this page as the server would show it now. If that cannot be had for
// this account, it returns the page as it is.
async function currentPage() {
  const html = await fetch('/.account/').then((response) => response.text()).catch(() => '')
  const page = new DOMParser().parseFromString(html, 'text/html')
  return page.body.dataset.account === document.body.dataset.account && page.getElementById('app-list') ? page : document
}

// The question names what will stop, and an app may have signed in since the page was shown.
for (const form of document.querySelectorAll('form[data-revokes]')) {
  act(form, async () => {
    const key = form.dataset.revokes
    const current = (await currentPage()).querySelector(`form[data-revokes="${CSS.escape(key)}"]`) ?? form
    if (!confirm(current.dataset.confirm)) return
    await call('/.account/api/keys/revoke', { key })
    location.reload()
  })
}

// showApps updates what the page says of apps, since a reload would lose a secret that is shown only once.
async function showApps() {
  const page = await currentPage()
  if (page === document) return
  for (const id of ['app-list', 'password-stops']) {
    const part = document.importNode(page.getElementById(id), true)
    document.getElementById(id).replaceWith(part)
    bindForms(part)
  }
}

document.querySelector('#password').closest('details').addEventListener('toggle', showApps)

act(document.querySelector('#add-script'), async (fields, say) => {
  const { client_id: id, client_secret: secret } = await call('/.account/api/scripts', fields)
  say('Copy these now; the secret is not shown again.', element('br'),
    'Client id: ', element('code', { id: 'client-id' }, id), element('br'), 'Client secret: ', element('code', { id: 'client-secret' }, secret))
  await showApps()
})
