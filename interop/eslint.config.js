import js from '@eslint/js'
import globals from 'globals'

// The server's own pages are linted from here too.
const pageScripts = ['**/assets/*.js']

export default [
  js.configs.recommended,
  { rules: { eqeqeq: 'error', 'no-var': 'error', 'prefer-const': 'error' } },
  { ignores: pageScripts, languageOptions: { globals: globals.node } },
  { files: pageScripts, languageOptions: { globals: globals.browser } },
]
