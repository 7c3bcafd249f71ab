// What every page does: calls to the server, and forms that are sent as JSON.

// send returns a successful response, or throws the server's reason.
export async function send(path, body, { headers, signal } = {}) {
  const response = await fetch(path, {
    method: 'POST', signal, body: JSON.stringify(body ?? {}), headers: { 'Content-Type': 'application/json', ...headers },
  })
  if (!response.ok) throw refusal(response.status, await response.json().catch(() => null))
  return response
}

export function refusal(status, problem) {
  return Object.assign(new Error(problem?.detail ?? `The server answered ${status}.`), { status })
}

export async function call(path, body, options) {
  const response = await send(path, body, options)
  return response.status === 204 ? null : response.json()
}

export function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties)
  made.append(...children)
  return made
}

// statusOf returns the line that reports on a control: the nearest one after it.
export function statusOf(control) {
  for (let scope = control; ; scope = scope.parentElement) {
    const status = scope.querySelector(':scope > .status')
    if (status || scope === document.body) return status
  }
}

// act runs work at each click or submission, and shows why if it fails.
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
      say(error?.message ?? String(error))
      status.classList.add('bad')
      status.scrollIntoView({ block: 'nearest' })
    } finally {
      control.ariaBusy = 'false'
    }
  })
}

for (const form of document.querySelectorAll('form[data-api]')) {
  act(form, async (fields) => {
    if (form.dataset.confirm && !confirm(form.dataset.confirm)) return
    await send(form.dataset.api, fields)
    if (form.dataset.then) location.assign(form.dataset.then)
    else location.reload()
  })
}

// What these forms send ends up in the address bar, the history and proxies' logs.
for (const form of document.querySelectorAll('form[data-public]')) {
  form.addEventListener('submit', (event) => {
    if (!/nsec1|^\s*(nostr |bearer |dpop |eyJ|nostrpod_)/i.test(form.elements.q.value)) return
    event.preventDefault()
    form.elements.q.value = ''
    Object.assign(statusOf(form), { className: 'status bad', textContent: 'That looks like a secret, so it was not sent. Give a public key, which begins npub1.' })
  })
}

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
