import { createGrpcTransport } from "@connectrpc/connect-node";

import { ask, bearer, describe } from "./ask.js";

const { POSTERN_SERVER = "http://127.0.0.1:8080", POSTERN_TOKEN } = process.env;
if (!POSTERN_TOKEN) {
  console.error("POSTERN_TOKEN is not set; `postern token mint --role standard` gives one");
  process.exit(2);
}

const transport = createGrpcTransport({ baseUrl: POSTERN_SERVER, interceptors: [bearer(POSTERN_TOKEN)] });
try {
  console.log((await ask(transport)).join("\n"));
} catch (error) {
  console.error(describe(error));
  process.exitCode = 1;
}
