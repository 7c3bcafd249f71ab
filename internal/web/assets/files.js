import { act, element, pinned, reasonOf, refusal } from './page.js'

const browser = document.querySelector('#browser')
const [picker, uploads] = [browser.querySelector('#upload'), browser.querySelector('.uploads')]

// Browsers give these extensions no media type, and Solid apps need one.
const types = { ttl: 'text/turtle', jsonld: 'application/ld+json', nt: 'application/n-triples', md: 'text/markdown' }

// put uses XMLHttpRequest, because fetch does not report an upload's progress.
function put(name, { file, replace, onProgress } = {}) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest()
    request.open('PUT', pinned(`/.account/api/file?${new URLSearchParams({ path: browser.dataset.path + name })}`))
    request.responseType = 'json'
    if (file) request.setRequestHeader('Content-Type', types[file.name.split('.').pop().toLowerCase()] ?? (file.type || 'application/octet-stream'))
    if (!replace) request.setRequestHeader('If-None-Match', '*')
    request.upload.onprogress = onProgress
    request.onload = () => request.status < 300 ? resolve() : reject(refusal(request.status, request.response))
    request.onerror = () => reject(new Error('It did not arrive. The connection may be down, the pod full, or this a folder rather than a file.'))
    request.send(file)
  })
}

async function upload(file, bar) {
  const send = (replace) => put(encodeURIComponent(file.name), { file, replace, onProgress: ({ loaded }) => { bar.value = loaded } })
  const listed = [...browser.querySelectorAll('.files .name bdi')].some((name) => name.textContent === file.name)
  const mayReplace = () => {
    if (!confirm(`Replace “${file.name}”?`)) throw new Error('The file that was there has been kept.')
    return true
  }
  if (file.size > Number(browser.dataset.quota)) throw new Error(`This is larger than your whole pod, which holds ${browser.dataset.readableQuota}.`)
  // A file may exist without being listed here, if it is new or on another page. The server then answers 412.
  await send(listed && mayReplace()).catch((error) => error.status === 412 ? send(mayReplace()) : Promise.reject(error))
  bar.value = bar.max
}

let [queue, waiting, failed] = [Promise.resolve(), 0, false]

function enqueue(files) {
  for (const file of files) {
    const bar = element('progress', { max: file.size || 1, value: 0, ariaLabel: `Upload of ${file.name}` })
    uploads.append(element('li', {}, element('bdi', {}, file.name), bar))
    waiting++
    queue = queue.then(() => upload(file, bar)).catch((error) => {
      bar.replaceWith(element('span', { className: 'bad' }, ...reasonOf(error)))
      failed = true
    }).then(() => {
      if (--waiting > 0) return
      // Reloading after a failure would remove the error messages.
      if (!failed) return location.reload()
      uploads.querySelector('.done')?.remove()
      uploads.append(element('li', { className: 'done' }, element('a', { href: location.href }, 'Show the folder as it is now')))
    })
  }
}

picker.addEventListener('change', () => {
  enqueue([...picker.files])
  picker.value = ''
})

addEventListener('beforeunload', (event) => { if (waiting > 0) event.preventDefault() })

for (const type of ['dragover', 'dragleave', 'drop']) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes('Files')) return
    event.preventDefault()
    browser.classList.toggle('dropping', type === 'dragover')
    if (type === 'drop') enqueue([...event.dataTransfer.files])
  })
}

act(browser.querySelector('#new-folder'), async ({ folder }) => {
  await put(`${encodeURIComponent(folder.trim())}/`).catch((error) => {
    throw error.status === 412 ? new Error('A folder of that name is there already.') : error
  })
  location.reload()
})
