import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { carts, content, expiry, now, orders } from './settee.js'

test('store, read and remove', async () => {
  const misses = [carts.get('k'), carts.replace('k', 1), carts.remove('k'), carts.touch('k', 1), carts.getAndLock('k', 1)]
  await Promise.all(misses.map((miss) => assert.rejects(miss, cb.DocumentNotFoundError)))
  const first = await carts.insert('k', { n: 1 })
  await assert.rejects(carts.insert('k', 2), cb.DocumentExistsError)
  assert.deepEqual(await content('k'), { n: 1 })
  assert.equal((await orders.exists('k')).exists, false)
  assert.equal(String((await carts.exists('k')).cas), String(first.cas))

  const second = await carts.replace('k', 2, { cas: first.cas })
  assert.equal(Number(second.token.toJSON().sequence_number), Number(first.token.toJSON().sequence_number) + 1)
  await assert.rejects(carts.replace('k', 3, { cas: first.cas }), cb.CasMismatchError)
  await assert.rejects(carts.remove('k', { cas: first.cas }), cb.CasMismatchError)
  await carts.remove('k', { cas: second.cas })
  assert.equal((await carts.exists('k')).exists, false)
})

test('kinds of value, and their limits', async () => {
  for (const value of [Buffer.from([0, 255]), '', 'the SDK compresses this '.repeat(1000), null, [1.5], Buffer.alloc(20 << 20, 1)]) {
    await carts.upsert('vâlue', value)
    assert.deepEqual(await content('vâlue'), value)
  }
  await assert.rejects(carts.upsert('vâlue', Buffer.alloc((20 << 20) + 1)), cb.ValueTooLargeError)
  await assert.rejects(carts.upsert('k'.repeat(247), 1), cb.InvalidArgumentError)
})

test('counters, append and prepend', async () => {
  const binary = carts.binary()
  await assert.rejects(binary.increment('n', 1), cb.DocumentNotFoundError)
  assert.equal((await binary.increment('n', 5, { initial: 10 })).value, 10)
  assert.equal((await binary.increment('n', 5)).value, 15)
  assert.equal((await binary.decrement('n', 99)).value, 0)

  await assert.rejects(binary.append('s', 'c'), cb.DocumentNotFoundError)
  await carts.upsert('s', 'b')
  await binary.append('s', 'c')
  await binary.prepend('s', 'a')
  await assert.rejects(binary.increment('s', 1), cb.DeltaInvalidError)
  assert.equal(await content('s'), 'abc')
})

test('expiry', async () => {
  const year = 365 * 86400
  for (const [life, write] of [
    [3600, () => carts.upsert('e', 1, { expiry: 3600 })],
    [year, () => carts.touch('e', year)],
    [7200, async () => assert.equal((await carts.getAndTouch('e', 7200)).content, 1)],
  ]) {
    const earliest = now() + life
    await write()
    const at = await expiry('e')
    assert.ok(earliest <= at && at <= now() + life, `expires at ${at}`)
  }
  const at = await expiry('e')
  await carts.upsert('e', 2, { preserveExpiry: true })
  assert.equal(await expiry('e'), at)
  await carts.touch('e', new Date('2020-01-01'))
  await assert.rejects(carts.get('e'), cb.DocumentNotFoundError)
})

test('locks', async () => {
  const { cas } = await carts.upsert('l', 1)
  await assert.rejects(carts.unlock('l', cas), cb.DocumentNotLockedError)
  const lock = await carts.getAndLock('l', 30)
  await assert.rejects(carts.unlock('l', cas), cb.CasMismatchError)
  await assert.rejects(carts.upsert('l', 2, { timeout: 200 }), cb.TimeoutError) // the SDK retries on a lock
  await carts.unlock('l', lock.cas)
  await carts.replace('l', 3, { cas: (await carts.getAndLock('l', 30)).cas })
  assert.equal(await content('l'), 3)
})

test('durability', async () => {
  const { Majority, MajorityAndPersistOnMaster, PersistToMajority } = cb.DurabilityLevel
  for (const options of [...[Majority, MajorityAndPersistOnMaster, PersistToMajority].map((durabilityLevel) => ({ durabilityLevel })), { durabilityPersistTo: 1 }]) {
    await carts.insert('d', options, options)
    assert.deepEqual(await content('d'), options)
    await carts.remove('d', options)
  }
  await assert.rejects(carts.upsert('d', 1, { durabilityReplicateTo: 1 }), cb.DurabilityImpossibleError)
})

test('replica reads give the one copy', async () => {
  await assert.rejects(carts.getAnyReplica('r'), cb.DocumentUnretrievableError)
  await carts.upsert('r', { a: 1 })
  assert.deepEqual((await carts.getAnyReplica('r')).content, { a: 1 })
  assert.deepEqual((await carts.getAllReplicas('r')).map((r) => r.isReplica), [false])
  assert.equal((await carts.lookupInAnyReplica('r', [cb.LookupInSpec.get('a')])).content[0].value, 1)
  assert.deepEqual((await carts.lookupInAllReplicas('r', [cb.LookupInSpec.get('a')])).map((r) => r.content[0].value), [1])
})

test('many requests at once', async () => {
  const numbers = [...Array(2000).keys()]
  await Promise.all(numbers.map((n) => orders.upsert(`m${n}`, n)))
  assert.deepEqual(await Promise.all(numbers.map((n) => content(`m${n}`, orders))), numbers)
})
