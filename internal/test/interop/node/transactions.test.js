import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { carts, cluster, content, orders } from './settee.js'

const run = (logic) => cluster.transactions().run(logic)

test('rollback, then commit', async () => {
  await carts.upsert('cart', { n: 1 })
  await carts.upsert('stock', { n: 5 })
  await orders.upsert('over a tombstone', {})
  await orders.remove('over a tombstone')
  const unchanged = async () => {
    assert.deepEqual([await content('cart'), await content('stock')], [{ n: 1 }, { n: 5 }])
    await assert.rejects(orders.get('order'), cb.DocumentNotFoundError)
  }
  const checkOut = async (txn) => {
    await txn.remove(await txn.get(carts, 'cart'))
    await txn.replace(await txn.get(carts, 'stock'), { n: 4 })
    await txn.replace(await txn.insert(orders, 'order', { n: 0 }), { n: 1 })
    await txn.insert(orders, 'over a tombstone', { n: 2 })
    await txn.remove(await txn.insert(orders, 'second thoughts', {}))
    assert.deepEqual((await txn.get(carts, 'stock')).content, { n: 4 })
    await unchanged()
  }
  const declined = new Error('declined')
  await assert.rejects(
    run(async (txn) => {
      await checkOut(txn)
      throw declined
    }),
    (e) => e instanceof cb.TransactionFailedError && e.cause === declined,
  )
  await unchanged()

  assert.equal((await run(checkOut)).unstagingComplete, true)
  assert.deepEqual([await content('stock'), await content('order', orders), await content('over a tombstone', orders)], [{ n: 4 }, { n: 1 }, { n: 2 }])
  assert.deepEqual([(await carts.exists('cart')).exists, (await orders.exists('second thoughts')).exists], [false, false])
  await assert.rejects(
    run((txn) => txn.insert(orders, 'order', {})),
    (e) => e.cause instanceof cb.DocumentExistsError,
  )
})

test('no update is lost', async () => {
  await carts.upsert('count', { n: 0 })
  const increment = async (txn) => {
    const doc = await txn.get(carts, 'count')
    await txn.replace(doc, { n: doc.content.n + 1 })
  }
  // This SDK leaves it to the application to run a transaction again after a CAS mismatch.
  const persist = () => run(increment).catch((e) => (/cas_mismatch|another transaction/.test(e.cause?.message) ? persist() : Promise.reject(e)))
  await Promise.all(Array.from({ length: 8 }, persist))
  assert.deepEqual(await content('count'), { n: 8 })
})

test('several documents in one read', async () => {
  await carts.upsert('present', { n: 1 })
  await run(async (txn) => {
    const found = await txn.getMulti(['present', 'absent'].map((id) => new cb.TransactionGetMultiSpec(carts, id)))
    assert.deepEqual([found.contentAt(0), found.exists(1)], [{ n: 1 }, false])
  })
})

test('binary documents', async () => {
  const options = { transcoder: new cb.RawBinaryTranscoder() }
  await run((txn) => txn.insert(carts, 'binary', Buffer.from([0, 255]), options))
  assert.deepEqual(await content('binary'), Buffer.from([0, 255]))
  await run(async (txn) => {
    await txn.replace(await txn.get(carts, 'binary', options), Buffer.from([1]), options)
    assert.deepEqual((await txn.get(carts, 'binary', options)).content, Buffer.from([1]))
  })
  assert.deepEqual(await content('binary'), Buffer.from([1]))
})
