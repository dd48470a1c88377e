import assert from 'node:assert/strict'
import { test } from 'node:test'
import cb from 'couchbase'
import { carts, content, now, verbatim } from './settee.js'

const { LookupInSpec: Look, MutateInSpec: Edit } = cb
const xattr = { xattr: true, createPath: true }
const values = async (key, specs, options) => (await carts.lookupIn(key, specs, options)).content.map((r) => r.value)

test('lookups', async () => {
  await assert.rejects(carts.lookupIn('k', [Look.get('a')]), cb.DocumentNotFoundError)
  const doc = { 'a.b': 1, list: [1, [2, 3]] }
  await carts.upsert('k', doc)
  assert.deepEqual(
    await values('k', [Look.get('`a.b`'), Look.get('list[1][-1]'), Look.count('list'), Look.exists('list'), Look.exists('no'), Look.get('')]),
    [1, 3, 2, true, false, doc],
  )
  await carts.upsert('text', 'not JSON')
  await carts.upsert('deep', '{"a":'.repeat(40) + '1' + '}'.repeat(40), verbatim)
  for (const [key, path, error] of [
    ['k', 'no', cb.PathNotFoundError],
    ['k', 'list.x', cb.PathMismatchError],
    ['k', 'list[x]', cb.PathInvalidError],
    ['k', 'a.'.repeat(32) + 'a', cb.PathTooBigError],
    ['deep', 'b', cb.PathTooDeepError],
    ['text', 'a', cb.DocumentNotJsonError],
  ]) {
    assert.equal((await carts.lookupIn(key, [Look.get(path)])).content[0].error.name, error.name)
  }
  await assert.rejects(carts.lookupIn('k', Array(17).fill(Look.get('list'))), cb.InvalidArgumentError)
})

test('mutations keep order and spelling', async () => {
  await carts.upsert('m', '{"z":1.50, "gone":0,"list":[2],"old":1}', verbatim)
  const result = await carts.mutateIn('m', [
    Edit.insert('new', 'v'),
    Edit.upsert('p.q', 1, { createPath: true }),
    Edit.replace('old', 2),
    Edit.remove('gone'),
    Edit.arrayAppend('list', [4, 5], { multi: true }),
    Edit.arrayPrepend('list', 1),
    Edit.arrayInsert('list[2]', 3),
    Edit.arrayAddUnique('list', 6),
    Edit.increment('n', 5),
    Edit.decrement('n', 7),
  ])
  assert.equal(result.content[9].value, -2)
  assert.equal((await carts.get('m', verbatim)).content, '{"z":1.50, "list":[1,2,3,4,5,6],"old":2,"new":"v","p":{"q":1},"n":-2}')
})

test('a failed mutation changes nothing', async () => {
  const doc = { s: 'x', list: [1], huge: 1e20 }
  const stale = (await carts.upsert('f', {})).cas
  await carts.upsert('f', doc)
  for (const [spec, error, options] of [
    [Edit.insert('s', 1), cb.PathExistsError],
    [Edit.replace('no', 1), cb.PathNotFoundError],
    [Edit.arrayAppend('s', 1), cb.PathMismatchError],
    [Edit.arrayInsert('list', 1), cb.PathInvalidError],
    [Edit.increment('huge', 1), cb.NumberTooBigError],
    [Edit.increment('n', 0), cb.DeltaInvalidError],
    [Edit.upsert('deep', JSON.parse('['.repeat(40) + ']'.repeat(40))), cb.ValueTooDeepError],
    [Edit.arrayAddUnique('list', {}), cb.ValueInvalidError],
    [Edit.upsert('a'.repeat(1025), 1), cb.PathTooBigError],
    [Edit.upsert('a', 1), cb.CasMismatchError, { cas: stale }],
    [Edit.upsert('a', 1), cb.DocumentExistsError, { storeSemantics: cb.StoreSemantics.Insert }],
  ]) {
    await assert.rejects(carts.mutateIn('f', [Edit.upsert('first', 1), spec], options), error)
  }
  assert.deepEqual(await content('f'), doc)
})

test('xattrs and macros', async () => {
  const specs = [Edit.upsert('a', 1), Edit.upsert('user.seqno', cb.MutateInMacro.SeqNo, xattr), Edit.upsert('_system', 2, xattr)]
  const { cas, token } = await carts.mutateIn('x', specs, { storeSemantics: cb.StoreSemantics.Upsert })
  const [seqno, documentCas, size, a] = await values('x', [
    Look.get('user.seqno', xattr),
    Look.get(cb.LookupInMacro.Cas),
    Look.get(cb.LookupInMacro.ValueSizeBytes),
    Look.get('a'),
  ])
  assert.deepEqual([BigInt(seqno), BigInt(documentCas), size, a], [BigInt(token.toJSON().sequence_number), BigInt(String(cas)), 7, 1])
  await carts.remove('x')
  assert.deepEqual(await values('x', [Look.get('_system', xattr), Look.exists('user', xattr)], { accessDeleted: true }), [2, false])
})

test('virtual xattrs, and what xattrs refuse', async () => {
  const before = now()
  const { cas } = await carts.upsert('v', {})
  const [clock, names] = await values('v', [Look.get('$vbucket.HLC.now', xattr), Look.get('$XTOC', xattr)])
  assert.ok(before <= Number(clock) && Number(clock) <= now(), `the clock says ${clock}`)
  assert.deepEqual(names, [])
  await assert.rejects(carts.mutateIn('v', [Edit.upsert('$document.flags', 1, xattr)]), /xattr_cannot_modify_virtual_attribute/)
  await assert.rejects(carts.mutateIn('v', [Edit.upsert('sixteen_letters_', 1, xattr)]), cb.InvalidArgumentError)
  assert.equal(String((await carts.get('v')).cas), String(cas))
})

test('projections', async () => {
  await carts.upsert('p', { name: 'n', age: 3, address: { city: 'c', zip: 1 } })
  for (const project of [['age', 'address.city', 'absent'], [...Array(20).fill('age'), 'address.city']]) {
    assert.deepEqual((await carts.get('p', { project, withExpiry: true })).content, { age: 3, address: { city: 'c' } })
  }
})

test('lists, maps, sets and queues', async () => {
  const list = carts.list('list')
  await list.push('b')
  await list.unshift('a')
  await list.push('c')
  await list.removeAt(1)
  assert.deepEqual([await list.getAll(), await list.size(), await list.getAt(-1)], [['a', 'c'], 2, 'c'])

  const map = carts.map('map')
  await map.set('a', 1)
  await map.set('b', 2)
  await map.remove('a')
  assert.deepEqual([await map.getAll(), await map.exists('a')], [{ b: 2 }, false])

  const set = carts.set('set')
  assert.deepEqual([await set.add('a'), await set.add('b'), await set.add('a')], [true, true, false])
  await set.remove('a')
  assert.deepEqual(await set.values(), ['b'])

  const queue = carts.queue('queue')
  await queue.push('first')
  await queue.push('second')
  assert.deepEqual([await queue.pop(), await queue.size()], ['first', 1])
})
