# One of the three nodes of `make cluster`. They differ only in their names and ports.
data_dir = "../../data-cluster/b"

listen {
  kv   = "127.0.0.1:11220"
  http = "127.0.0.1:8191"
}

cluster {
  node   = "b"
  listen = "127.0.0.1:8094"
  secret = "a sample, for loopback only"
  peers  = { a = "127.0.0.1:8093", b = "127.0.0.1:8094", c = "127.0.0.1:8095" }
}

user "admin" {
  password = "settee"
  role     = "admin"
}

bucket "default" {
  anonymous = true

  scope "shop" {
    collections = ["carts", "orders"]
  }
}
