# One of the three nodes of `make cluster`. They differ only in their names and ports.
data_dir = "../../data-cluster/a"

listen {
  kv   = "127.0.0.1:11210"
  http = "127.0.0.1:8091"
}

cluster {
  node   = "a"
  listen = "127.0.0.1:8093"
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
