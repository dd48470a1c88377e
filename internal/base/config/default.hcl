# The configuration of settee. docs/reference/configuration.md lists every key.

data_dir = "data" # a relative path starts at this file's directory

listen {
  kv   = "127.0.0.1:11210" # the binary protocol: SDKs and memcached clients
  http = "127.0.0.1:8091"  # management, metrics and the console
}

user "admin" {
  password = "settee" # a sample, refused when listening beyond loopback
  role     = "admin"
}

bucket "default" {
  vbuckets  = 64 # 1 to 1024, fixed when the bucket is created
  memory    = "512MiB"
  anonymous = true # connections that do not log in use this bucket

  # Created at start if missing, never dropped.
  scope "shop" {
    collections = ["carts", "orders"]
  }

  # Follow a bucket of another daemon.
  # replica_of {
  #   address  = "127.0.0.1:11210"
  #   user     = "admin"
  #   password = "settee"
  # }
}
