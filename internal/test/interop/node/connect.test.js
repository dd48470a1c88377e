import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { bucket, carts, cluster, connect, content, patience } from './settee.js'

test('wait until ready, ping and diagnostics', async () => {
  await cluster.waitUntilReady(patience)
  await bucket.waitUntilReady(patience)
  for (const report of [await cluster.ping(), await bucket.ping()]) {
    assert.ok(report.services.kv.length > 0)
    for (const endpoint of Object.values(report.services).flat()) assert.equal(endpoint.state, cb.PingState.Ok)
  }
  const { services } = await cluster.ping({ serviceTypes: [cb.ServiceType.Management] })
  assert.equal(services.mgmt[0].state, cb.PingState.Ok)
  assert.equal((await cluster.diagnostics()).services.kv[0].state, cb.EndpointState.Connected)
})

test('a wrong password', () => assert.rejects(connect({ password: 'wrong' }), cb.AuthenticationFailureError))

test('a reader', async () => {
  await carts.upsert('k', 1)
  const readOnly = (await connect({ username: 'reader', password: 'reader-secret' })).bucket('default')
  const c = readOnly.scope('shop').collection('carts')
  await assert.rejects(c.remove('k'), cb.AuthenticationFailureError)
  await assert.rejects(readOnly.collections().dropScope('shop'), (e) => e.context.response_code === 403)
  assert.equal(await content('k', c), 1)
})

test('a writer of one bucket', async () => {
  const writer = await connect({ username: 'writer', password: 'writer-secret' })
  await writer.bucket('default').defaultCollection().upsert('w', 1)
  assert.equal(await content('w', bucket.defaultCollection()), 1)
  await assert.rejects(writer.buckets().flushBucket('default'), (e) => e.context.response_code === 403)
  await assert.rejects(writer.buckets().createBucket({ name: 'made' }), (e) => e.context.response_code === 403)
})

test('TLS', async () => {
  const secure = await connect({ security: { trustStorePath: process.env.SETTEE_CERT } }, `couchbases://${process.env.SETTEE_KV_TLS}`)
  await secure.bucket('default').collections().createCollection('secure', 'shop')
  await secure.bucket('default').scope('shop').collection('secure').upsert('k', 2)
  assert.equal(await content('k', bucket.scope('shop').collection('secure')), 2)
})

for (const [name, call] of Object.entries({
  query: () => cluster.query('SELECT 1'),
  'a query in a scope': () => bucket.scope('shop').query('SELECT 1'),
  'query indexes': () => cluster.queryIndexes().getAllIndexes('default'),
  analytics: () => cluster.analyticsQuery('SELECT 1'),
  search: () => cluster.searchQuery('index', cb.SearchQuery.matchAll()),
  'search indexes': () => cluster.searchIndexes().getAllIndexes(),
  views: () => bucket.viewQuery('design', 'view'),
  'a design document': () => bucket.viewIndexes().getDesignDocument('design', cb.DesignDocumentNamespace.Production),
  eventing: () => cluster.eventingFunctions().getAllFunctions(),
})) {
  test(`not available: ${name}`, () => assert.rejects(async () => await call(), cb.ServiceNotAvailableError))
}

test('not available: history', async () => {
  await assert.rejects(bucket.collections().createCollection('past', 'shop', { history: true }), cb.FeatureNotAvailableError)
  await assert.rejects(bucket.collections().updateCollection('carts', 'shop', { history: true }), cb.FeatureNotAvailableError)
})

test('not available: a query in a transaction', () =>
  assert.rejects(
    cluster.transactions().run((txn) => txn.query('SELECT 1')),
    (e) => /service_not_available/.test(e.cause.message),
  ))

test('not available: external users, and the list of design documents', async () => {
  for (const call of [() => cluster.users().getAllUsers({ domainName: 'external' }), () => bucket.viewIndexes().getAllDesignDocuments(cb.DesignDocumentNamespace.Production)]) {
    await assert.rejects(call, (e) => /not available/.test(e.context.response_body))
  }
})
