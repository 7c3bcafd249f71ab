import { act, send } from './page.js'

const form = document.querySelector('#share')
const [people, add] = [form.querySelector('.persons'), form.querySelector('#add-person')]

function addRow() {
  people.append(document.querySelector('#person').content.cloneNode(true))
  return people.lastElementChild.querySelector('input')
}

if (people.children.length === 0) addRow()
add.addEventListener('click', () => addRow().focus())

people.addEventListener('click', ({ target }) => {
  if (!target.closest('button')) return
  target.closest('li').remove()
  add.focus()
})

form.addEventListener('input', () => form.querySelector(':scope > .status').replaceChildren())

act(form, async ({ audience }, say) => {
  const named = [...people.children].map((row) => ({ id: row.querySelector('input').value, edits: row.querySelector('select').value === 'edit' }))
  const groups = [...form.querySelectorAll('[data-group]')].filter(({ value }) => value).map(({ dataset, value }) => ({ id: dataset.group, edits: value === 'edit' }))
  await send('/.account/api/sharing', { path: form.dataset.path, audience, people: named, groups })
  for (const outdated of form.querySelectorAll('[data-before]')) outdated.remove()
  say('Saved. It holds from now on.')
})
