import { act, call, element, refusal } from './page.js'
import { onSigner, signIn } from './signer.js'

for (const signers of document.querySelectorAll('[data-signers]')) {
  onSigner(signers, async (signer) => {
    await signIn(signer)
    const response = await fetch('/.admin/api/figures')
    if (response.status === 403) throw new Error('That key is not an administrator of this server.')
    if (!response.ok) throw refusal(response.status, await response.json().catch(() => null))
    location.reload()
  })
}

for (const button of document.querySelectorAll('#invite')) {
  act(button, async (_, say) => {
    const { id, link } = await call('/.admin/api/invites')
    document.querySelector('#no-invites')?.remove()
    const copy = element('button', { type: 'button', className: 'small' }, 'Copy')
    copy.dataset.copy = ''
    say(`Invite ${id}. Pass this link on now; it is not shown again.`, element('span', { className: 'copy' }, element('code', { id: 'invite-link' }, link), copy))
  })
}

const figures = document.querySelectorAll('.figures dd')
if (figures.length > 0) {
  const timer = setInterval(async () => {
    if (document.hidden) return
    const response = await fetch('/.admin/api/figures').catch(() => null)
    if (response?.status === 403) clearInterval(timer)
    const now = response?.ok ? await response.json() : []
    figures.forEach((figure, i) => { figure.textContent = now[i]?.value ?? '–' })
  }, 2000)
}
