import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { bucket, carts, expiry, orders } from './settee.js'

const keys = [...Array(300).keys()].map((n) => `k${String(n).padStart(3, '0')}`)
await Promise.all(keys.map((key) => carts.upsert(key, { key })))

const scan = async (kind, options, collection = carts) => (await collection.scan(kind, options)).map((r) => r.id).sort()

test('ranges and prefixes', async () => {
  assert.deepEqual(await scan(new cb.RangeScan(), { batchItemLimit: 7, concurrency: 4 }), keys)
  assert.deepEqual(await scan(new cb.PrefixScan('k1'), { idsOnly: true, batchByteLimit: 20 }), keys.slice(100, 200))
  assert.deepEqual(await scan(new cb.RangeScan(new cb.ScanTerm('k010'), new cb.ScanTerm('k020', true))), keys.slice(10, 20))
  assert.deepEqual(await scan(new cb.RangeScan(new cb.ScanTerm('k010', true), new cb.ScanTerm('k020'))), keys.slice(11, 21))
  assert.deepEqual(await scan(new cb.PrefixScan('none')), [])
})

test('samples', async () => {
  const sample = await scan(new cb.SamplingScan(10, 1))
  assert.equal(new Set(sample).size, 10)
  assert.ok(sample.every((key) => keys.includes(key)))
  assert.deepEqual(await scan(new cb.SamplingScan(1000)), keys)
})

test('documents, consistent with a write', async () => {
  const value = 'v'.repeat(200 << 10)
  const written = await Promise.all(keys.slice(0, 24).map((key) => orders.upsert(key, value, { expiry: 3600 })))
  const consistentWith = new cb.MutationState(...written.map((w) => w.token))
  const found = await orders.scan(new cb.RangeScan(), { consistentWith, batchByteLimit: 0 })
  assert.equal(found.length, 24)
  for (const item of found) {
    assert.ok(item.content === value)
    assert.equal(String(item.cas), String(written[keys.indexOf(item.id)].cas))
    assert.equal(item.expiryTime, await expiry(item.id, orders))
  }
})

test('a collection that is gone', async () => {
  const brief = bucket.scope('shop').collection('brief')
  await bucket.collections().createCollection('brief', 'shop')
  await brief.upsert('k', 1)
  await bucket.collections().dropCollection('brief', 'shop')
  await assert.rejects(async () => await brief.scan(new cb.RangeScan(), { timeout: 1000 }), cb.CollectionNotFoundError)
})

test('cancelling', async () => {
  const running = carts.scan(new cb.RangeScan(), { batchItemLimit: 1 })
  let seen = 0
  await new Promise((resolve, reject) => {
    running.on('result', () => ++seen === 3 && running.cancelStreaming())
    running.on('error', reject).on('end', resolve)
  })
  assert.ok(seen >= 3 && seen < keys.length, `saw ${seen}`)
})
