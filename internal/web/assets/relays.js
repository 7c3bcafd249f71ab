// Just enough of a Nostr client to read and publish the user's own profile.

// exchange sends one message and hands each answer to handle, until that returns true.
function exchange(relay, message, handle) {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(relay)
    const finish = (reason) => {
      clearTimeout(timer)
      socket.onclose = null
      socket.close()
      if (reason) reject(new Error(`${relay}: ${reason}`))
      else resolve()
    }
    const timer = setTimeout(finish, 8000, 'no answer')
    socket.onopen = () => socket.send(JSON.stringify(message))
    socket.onclose = () => finish('cannot connect')
    socket.onmessage = ({ data }) => {
      try {
        if (handle(JSON.parse(data))) finish()
      } catch (error) {
        finish(error.message)
      }
    }
  })
}

// query returns a relay's events, unverified.
export async function query(relay, filter) {
  const events = []
  await exchange(relay, ['REQ', 'q', filter], ([type, , value]) => {
    if (type === 'CLOSED') throw new Error(value)
    if (type === 'EVENT' && events.length < 4) events.push(value)
    return type === 'EOSE'
  })
  return events
}

export function publish(relay, event) {
  return exchange(relay, ['EVENT', event], ([type, , accepted, reason]) => {
    if (type === 'OK' && !accepted) throw new Error(reason)
    return type === 'OK'
  })
}

// onEach runs work for all relays at once. It returns their results, and the messages of those that failed.
export async function onEach(relays, work) {
  const outcomes = await Promise.allSettled(relays.map(work))
  return { values: outcomes.flatMap((outcome) => outcome.value ?? []), failures: outcomes.flatMap((outcome) => outcome.reason?.message ?? []) }
}
