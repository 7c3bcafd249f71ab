// What every page does: calls to the server, and forms that are sent as JSON.

// send returns a successful response, or throws the server's reason.
export async function send(path, body, { headers, signal } = {}) {
  const response = await fetch(path, {
    method: 'POST', signal, body: JSON.stringify(body ?? {}), headers: { 'Content-Type': 'application/json', ...headers },
  })
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}))
    throw Object.assign(new Error(problem.detail ?? `The server answered ${response.status}.`), { status: response.status })
  }
  return response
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
    } finally {
      control.ariaBusy = 'false'
    }
  })
}

for (const form of document.querySelectorAll('form[data-api]')) {
  act(form, async (fields) => {
    if (form.dataset.confirm && !confirm(form.dataset.confirm)) return
    await send(form.dataset.api, fields)
    location.reload()
  })
}
