// Two small Solid apps, one on each of the login libraries in use, served from their own origins.
import { readFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'

import { build } from 'esbuild'

import { serveFiles } from './browser.js'

const here = (path) => fileURLToPath(new URL(path, import.meta.url))

// Each defines app.start(), which gives the WebID if signed in, and app.login, app.fetch and app.logout.
const sources = {
  inrupt: `
    import { getDefaultSession } from '@inrupt/solid-client-authn-browser'
    const session = getDefaultSession()
    globalThis.app = {
      start: async () => (await session.handleIncomingRedirect({ restorePreviousSession: true }))?.webId,
      login: (oidcIssuer, options) => session.login({ oidcIssuer, redirectUrl: location.origin + '/', clientName: '<b>Notes</b>', ...options }),
      fetch: (...request) => session.fetch(...request),
      logout: (options) => session.logout(options),
    }`,
  uvdsl: `
    import { Session } from '@uvdsl/solid-oidc-client-browser'
    const session = new Session({ redirect_uris: [location.origin + '/'], client_name: '<b>Notes</b>' }, { workerUrl: '/worker.js' })
    globalThis.app = {
      async start() {
        await session.handleRedirectFromLogin()
        if (!session.isActive) await session.restore().catch(() => {})
        return session.webId
      },
      login: (issuer) => session.login(issuer, location.origin + '/'),
      fetch: (...request) => session.authFetch(...request),
      logout: () => session.logout(),
    }`,
}

// serveApp returns the app's origin, and the files, to which a test may add.
export async function serveApp(t, library) {
  const contents = `${sources[library]}
    app.start().then((webId) => { document.body.dataset.user = webId ?? 'nobody' })`
  const bundle = await build({ stdin: { contents, resolveDir: here('.') }, bundle: true, format: 'esm', write: false })
  const files = {
    '/': ['text/html', '<!doctype html><title>App</title><body><script type="module" src="/app.js"></script>'],
    '/app.js': ['text/javascript', bundle.outputFiles[0].text],
    '/worker.js': ['text/javascript', await readFile(fileURLToPath(import.meta.resolve('@uvdsl/solid-oidc-client-browser/RefreshWorker')))],
  }
  return { url: await serveFiles(t, files), files }
}
