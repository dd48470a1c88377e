// The seed is a follower of a cluster of three.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { bucket, carts, content, eventually, patience } from './settee.js'

// Returns once cluster_test.go has done that to the cluster.
const order = async (what) => assert.ok((await fetch(`${process.env.SETTEE_OPERATOR}/${what}`, { method: 'POST' })).ok)

const majority = { durabilityLevel: cb.DurabilityLevel.Majority }
const unknownOutcome = (error) => [cb.DurabilityAmbiguousError, cb.RequestCanceledError, cb.TimeoutError].some((kind) => error instanceof kind)

// Raises a counter without a pause while each order is carried out, and until it has been served
// after each. No change may be lost or made twice. Returns the errors of the calls that failed.
async function count(key, options, orders) {
  const errors = []
  let [served, last] = [0, 0]
  async function step() {
    try {
      const { value } = await carts.binary().increment(key, 1, { initial: 1, ...options })
      served++
      assert.ok(value > last && value <= served + errors.length, `${value} follows ${last}, with ${errors.length} failures`)
      last = value
      assert.ok((await carts.get(key, { timeout: options.timeout })).content >= value)
    } catch (error) {
      if (!unknownOutcome(error)) throw error
      errors.push(error)
    }
  }
  for (const what of orders) {
    let done = false
    const ordered = order(what).finally(() => (done = true))
    while (!done) await step()
    await ordered
    for (const [goal, deadline] = [served + 5, Date.now() + patience]; served < goal; await step()) {
      assert.ok(Date.now() < deadline, `not served after ${what}`)
    }
  }
  return errors
}

test('followers serve replica reads and observe', async () => {
  await eventually(() => carts.upsert('k', { n: 1 }, { durabilityReplicateTo: 2, durabilityPersistTo: 3 }))
  const copies = await carts.getAllReplicas('k')
  assert.deepEqual(copies.map((copy) => [copy.content.n, copy.isReplica]).sort(), [[1, false], [1, true], [1, true]])
  assert.equal((await carts.lookupInAnyReplica('k', [cb.LookupInSpec.get('n')])).content[0].value, 1)
  await assert.rejects(carts.upsert('other', 2, { durabilityReplicateTo: 3 }), cb.DurabilityImpossibleError)
})

test('a rolling restart shows no error', async () => {
  assert.deepEqual(await count('rolled', {}, Array(4).fill('restart')), [])
})

test('a failover loses no durable write', async () => {
  await count('killed', { ...majority, timeout: 3000 }, ['kill', 'mend', 'pause', 'mend'])
})

test('scans and collections work at a later leader', async () => {
  await bucket.collections().createCollection('later', 'shop')
  const later = bucket.scope('shop').collection('later')
  await later.upsert('k', 1, majority)
  assert.equal(await content('k', later), 1)
  assert.deepEqual((await later.scan(new cb.RangeScan())).map((found) => found.id), ['k'])
})
