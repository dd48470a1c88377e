// What every test file starts from: the SDK, connected to the daemon that node_test.go names.
import { after } from 'node:test'
import cb from 'couchbase'

// Long enough that it only turns a hang into a failure.
export const patience = 60_000

const clusters = []
after(() => Promise.all(clusters.map((cluster) => cluster.close())))

export async function connect(options = {}, address = `couchbase://${process.env.SETTEE_KV}`) {
  const cluster = await cb.connect(address, {
    username: 'admin',
    password: 'settee',
    timeouts: { kvTimeout: patience, kvDurableTimeout: patience, connectTimeout: patience, bootstrapTimeout: patience },
    transactions: { timeout: patience },
    ...options,
  })
  clusters.push(cluster)
  return cluster
}

export const cluster = await connect()
export const bucket = cluster.bucket('default')
export const carts = bucket.scope('shop').collection('carts')
export const orders = bucket.scope('shop').collection('orders')

export const content = async (key, collection = carts) => (await collection.get(key)).content

// A transcoder that stores and returns JSON exactly as it is spelled.
export const verbatim = {
  transcoder: { encode: (text) => [Buffer.from(text), 0x02000000], decode: (bytes) => bytes.toString() },
}

export const now = () => Math.floor(Date.now() / 1000)
export const expiry = async (key, collection = carts) => (await collection.get(key, { withExpiry: true })).expiryTime

// Calls again until the call succeeds.
export async function eventually(call, deadline = Date.now() + patience) {
  try {
    return await call()
  } catch (error) {
    if (Date.now() > deadline) throw error
    return eventually(call, deadline)
  }
}
