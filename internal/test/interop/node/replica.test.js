import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { carts, connect, eventually } from './settee.js'

test('a replica that follows over TLS', async () => {
  await carts.mutateIn('k', [cb.MutateInSpec.upsert('user', 2, { xattr: true }), cb.MutateInSpec.upsert('a', 1)], {
    storeSemantics: cb.StoreSemantics.Insert,
  })
  const copy = (await connect({}, `couchbase://${process.env.SETTEE_REPLICA_KV}`)).bucket('default').scope('shop').collection('carts')
  const found = await eventually(() => copy.getAnyReplica('k', { timeout: 1000 }))
  assert.deepEqual([found.content, found.isReplica], [{ a: 1 }, true])
  assert.equal((await copy.lookupInAnyReplica('k', [cb.LookupInSpec.get('user', { xattr: true })])).content[0].value, 2)
  await assert.rejects(copy.upsert('k', 2, { timeout: 300 }), cb.TimeoutError) // the SDK looks for the active vbucket
})
