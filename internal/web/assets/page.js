// What every page does: calls to the server, and forms that are sent as JSON. Those forms have
// method="dialog", with which a browser sends nothing by itself before or without this script.
import { holdsSecret } from './secrets.js'

// pinned adds to a path whom this page was shown for. All tabs share one cookie, so without
// that a page left open would act for whoever signed in later.
export function pinned(path) {
  const url = new URL(path, location.origin)
  if (!/^\/(\.account\/api\/|idp\/login\/(signup|adopt|end)$)/.test(url.pathname)) return path
  for (const name of ['account', 'key']) {
    if (document.body.dataset[name]) url.searchParams.set(name, document.body.dataset[name])
  }
  return url.pathname + url.search
}

// send posts JSON and returns the response, or throws a refusal.
export async function send(path, body, { headers, signal } = {}) {
  const response = await fetch(pinned(path), {
    method: 'POST', signal, body: JSON.stringify(body ?? {}), headers: { 'Content-Type': 'application/json', ...headers },
  })
  if (!response.ok) throw refusal(response.status, await response.json().catch(() => null))
  return response
}

// refusal turns a problem document, which may be null, into an Error. To tell causes
// apart, test its code or status, and never its message.
export function refusal(status, problem) {
  return Object.assign(new Error(problem?.detail ?? `The server answered ${status}.`), { status, code: problem?.code, setting: problem?.setting })
}

// reasonOf returns what to show for an error: its message, and a note for the operator if a flag caused it.
export function reasonOf(error) {
  const message = error?.message ?? String(error)
  if (!error?.setting) return [message]
  return [message, element('small', { className: 'quiet setting' }, 'For the operator: the setting is ', element('code', {}, error.setting), '.')]
}

// call is send for an answer in JSON. It returns null for a 204.
export async function call(path, body, options) {
  const response = await send(path, body, options)
  return response.status === 204 ? null : response.json()
}

export function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties)
  made.append(...children)
  return made
}

// statusOf returns the nearest .status element, in which a control's messages are shown.
export function statusOf(control) {
  for (let scope = control; ; scope = scope.parentElement) {
    const status = scope.querySelector(':scope > .status')
    if (status || scope === document.body) return status
  }
}

// act runs work at each click or submission, and shows the reason if it fails. work gets
// the form's fields, and a function say that shows a message beside the control.
export function act(control, work) {
  const isForm = control instanceof HTMLFormElement
  control.addEventListener(isForm ? 'submit' : 'click', async (event) => {
    event.preventDefault()
    if (control.ariaBusy === 'true') return
    const status = statusOf(control)
    const say = (...content) => { status.className = 'status'; status.replaceChildren(...content) }
    say()
    control.ariaBusy = 'true'
    try {
      await work(isForm ? Object.fromEntries(new FormData(control, event.submitter)) : {}, say)
    } catch (error) {
      say(...reasonOf(error))
      status.classList.add('bad')
      status.scrollIntoView({ block: 'nearest' })
    } finally {
      control.ariaBusy = 'false'
    }
  })
}

// bindForms makes the forms in a part of the page send themselves to their data-api.
export function bindForms(part) {
  for (const form of part.querySelectorAll('form[data-api]')) {
    act(form, async (fields) => {
      if (form.dataset.confirm && !confirm(form.dataset.confirm)) return
      await send(form.dataset.api, fields)
      if (form.dataset.then) location.assign(form.dataset.then)
      else location.reload()
    })
  }
}

bindForms(document)

// dropSecrets empties the fields of a form that hold a secret, says why, and reports whether there were any.
function dropSecrets(form) {
  const fields = [...form.elements].filter(holdsSecret)
  if (fields.length === 0) return false
  for (const field of fields) field.value = ''
  fields[0].focus()
  const status = statusOf(form) ?? form.appendChild(element('p', { role: 'status' }))
  status.className = 'status bad'
  status.textContent = 'That looks like a secret, so it was not sent. Never paste a secret key into a site. Your public key begins npub1.'
  return true
}

// This runs before a form's own listeners, so no form sends a secret. When a field fails its
// pattern or type, the browser fires "invalid" in place of "submit".
for (const type of ['submit', 'invalid']) {
  document.addEventListener(type, (event) => {
    if (!dropSecrets(event.target.closest('form'))) return
    event.preventDefault()
    event.stopPropagation()
  }, { capture: true })
}

// A textarea has no pattern that could stop a secret, so its form waits for this script.
for (const button of document.querySelectorAll('[data-needs-script]')) button.disabled = false

document.addEventListener('click', async ({ target }) => {
  if (!target.matches('[data-copy]')) return
  const text = target.previousElementSibling
  try {
    await navigator.clipboard.writeText(text.textContent)
    target.textContent = 'Copied'
    setTimeout(() => { target.textContent = 'Copy' }, 2000)
  } catch {
    getSelection().selectAllChildren(text)
  }
})

// An invite's link carries the code in its fragment, which no server sees.
for (const field of document.querySelectorAll('input[name=invite]:not([type=hidden])')) {
  field.value ||= new URLSearchParams(location.hash.slice(1)).get('invite') ?? ''
}
