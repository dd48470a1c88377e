import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { bucket, cluster, connect, content, expiry, now } from './settee.js'

const collections = bucket.collections()
const buckets = cluster.buckets()

test('scopes and collections', async () => {
  const sessions = bucket.scope('a%b').collection('sessions')
  const listed = async () => (await collections.getAllScopes()).find((s) => s.name === 'a%b')?.collections.map((c) => [c.name, c.maxExpiry])
  await collections.createScope('a%b')
  await collections.createCollection('sessions', 'a%b', { maxExpiry: 3600 })
  const earliest = now() + 3600
  await sessions.upsert('k', 1)
  const at = await expiry('k', sessions)
  assert.ok(earliest <= at && at <= now() + 3600, `expires at ${at}`)
  await collections.updateCollection('sessions', 'a%b', { maxExpiry: -1 })
  assert.deepEqual(await listed(), [['sessions', -1]])

  await collections.dropCollection('sessions', 'a%b')
  await collections.createCollection('sessions', 'a%b')
  await assert.rejects(sessions.get('k'), cb.DocumentNotFoundError)
  await collections.dropScope('a%b')
  assert.equal(await listed(), undefined)
})

test('errors about scopes and collections', async () => {
  await assert.rejects(collections.createScope('shop'), cb.ScopeExistsError)
  await assert.rejects(collections.createScope('no spaces'), cb.InvalidArgumentError)
  await assert.rejects(collections.dropScope('absent'), cb.ScopeNotFoundError)
  await assert.rejects(collections.createCollection('carts', 'shop'), cb.CollectionExistsError)
  await assert.rejects(collections.createCollection('c', 'absent'), cb.ScopeNotFoundError)
  await assert.rejects(collections.updateCollection('absent', 'shop', { maxExpiry: 1 }), cb.CollectionNotFoundError)
  await assert.rejects(collections.dropCollection('absent', 'shop'), cb.CollectionNotFoundError)
  await assert.rejects(collections.dropCollection('c', 'absent'), cb.ScopeNotFoundError)
})

test('buckets', async () => {
  await buckets.createBucket({ name: 'made' })
  await assert.rejects(buckets.createBucket({ name: 'made' }), cb.BucketExistsError)
  await assert.rejects(buckets.flushBucket('made'), cb.BucketNotFlushableError)
  const settings = await buckets.getBucket('made')
  assert.deepEqual(
    [settings.bucketType, settings.ramQuotaMB, settings.numReplicas, settings.evictionPolicy, settings.flushEnabled],
    [cb.BucketType.Couchbase, 100, 0, cb.EvictionPolicy.FullEviction, false],
  )
  const made = cluster.bucket('made').defaultCollection()
  await made.upsert('k', 1)

  await buckets.updateBucket({ ...settings, flushEnabled: true, ramQuotaMB: 128 })
  assert.equal((await buckets.getBucket('made')).ramQuotaMB, 128)
  assert.equal(await content('k', made), 1)
  await buckets.flushBucket('made')
  await assert.rejects(made.get('k'), cb.DocumentNotFoundError)
  assert.deepEqual((await buckets.getAllBuckets()).map((b) => b.name).sort(), ['default', 'made'])

  await made.upsert('k', 2)
  await buckets.dropBucket('made')
  for (const call of ['getBucket', 'flushBucket', 'dropBucket']) await assert.rejects(buckets[call]('made'), cb.BucketNotFoundError)
  await assert.rejects(buckets.updateBucket(settings), cb.BucketNotFoundError)
  await buckets.createBucket({ name: 'made' })
  await assert.rejects(made.get('k'), cb.DocumentNotFoundError)
})

test('settings that cannot be honoured', async () => {
  for (const setting of [{ numReplicas: 4 }, { bucketType: cb.BucketType.Ephemeral }, { historyRetentionDuration: 60 }]) {
    await assert.rejects(buckets.createBucket({ name: 'refused', ...setting }), cb.InvalidArgumentError)
  }
  await assert.rejects(buckets.getBucket('refused'), cb.BucketNotFoundError)
})

test('users', async () => {
  const users = cluster.users()
  const place = { bucket: 'default', scope: 'shop', collection: 'carts' }
  await users.upsertUser({ username: 'app', password: 'secret', roles: [{ name: 'data_reader', ...place }, { name: 'data_writer', ...place }] })
  assert.deepEqual((await users.getUser('app')).roles.map((role) => [role.name, role.collection]), [['data_reader', 'carts'], ['data_writer', 'carts']])
  const carts = (await connect({ username: 'app', password: 'secret' })).bucket('default').scope('shop').collection('carts')
  await carts.upsert('by app', 1)
  assert.equal(await content('by app', carts), 1)

  await users.dropUser('app')
  await assert.rejects(carts.get('by app'), cb.AuthenticationFailureError)
  await assert.rejects(users.getUser('app'), cb.UserNotFoundError)
})
