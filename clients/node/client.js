import { randomUUID } from "node:crypto";
import { isIPv4 } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

import grpc from "@grpc/grpc-js";

import { check, load, PROTOS } from "./schema.js";

const CHANNEL_OPTIONS = {
  "grpc.max_receive_message_length": -1, // a verified design's fields pass the default 4 MiB
  "grpc.service_config": JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
  // A server that freezes, or whose machine vanishes, sends no reset.
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 10_000,
};

const TRUE = /^(1|true|t|yes|y|on)$/i; // as a server reads its settings

/** Whether an address is a Unix socket or loopback. Of names, only localhost is known to be. */
function isOnThisMachine(address) {
  if (address.startsWith("unix:")) return true;
  const host = address.replace(/^dns:\/\/\//, "").replace(/:\d+$/, "").toLowerCase();
  return host === "localhost" || host === "[::1]" || (isIPv4(host) && host.startsWith("127."));
}

/**
 * Calls symcell's services. `geometry`, `simulation` and `optimization` have a method for each RPC,
 * which takes a plain object with the protos' field names. It returns a promise, or for a stream an
 * async iterator. A failed call's error has gRPC's `code` and `details`.
 */
export class Client {
  #channel;
  #metadata = new grpc.Metadata();
  #retrySeconds;
  #answered = false;

  /**
   * `tls` is true, or `{ ca, key, cert }` as PEM buffers. A call that finds the server full, or
   * gone after it once answered, is tried again for `retrySeconds`. `protos` holds symcell/v1.
   * A token goes to another machine only over TLS, unless `encryptedNetwork` says that the network
   * itself encrypts.
   */
  constructor(address, options = {}) {
    const { token = process.env.SYMCELL_TOKEN, tls, retrySeconds = 60, protos = PROTOS } = options;
    const { encryptedNetwork = TRUE.test(process.env.SYMCELL_ENCRYPTED_NETWORK ?? "") } = options;
    const local = isOnThisMachine(address);
    if (token && !(tls || local || encryptedNetwork)) {
      throw new Error(
        `token: would cross the network to ${address} in clear; pass tls, or encryptedNetwork ` +
          "if the network itself encrypts, as a VPN or a service mesh does",
      );
    }
    const credentials = tls
      ? grpc.credentials.createSsl(tls.ca, tls.key, tls.cert)
      : grpc.credentials.createInsecure();
    this.#channel = new grpc.Client(address, credentials, {
      ...CHANNEL_OPTIONS,
      "grpc.enable_http_proxy": local ? 0 : 1, // a proxy would take a loopback call elsewhere
    });
    this.#retrySeconds = retrySeconds;
    if (token) this.#metadata.set("authorization", `Bearer ${token.trim()}`);
    const schema = load(protos);
    this.geometry = this.#service(schema, "GeometryService");
    this.simulation = this.#service(schema, "SimulationService");
    this.optimization = this.#service(schema, "OptimizationService");
  }

  /** Close the connection. Runs go on. */
  close() {
    this.#channel.close();
  }

  /** Run a spec to its end, passing each step to `onStep`. Gives `{ id, outcome, history }`. */
  async design(spec, onStep = () => {}) {
    let { run } = await this.optimization.CreateRun({ spec, request_id: randomUUID() });
    for await (const news of this.watch(run.id)) {
      run = news.run;
      for (const step of news.steps) onStep(step);
    }
    if (run.state !== "RUN_STATE_FINISHED") {
      throw new Error(`run ${run.id} ended as ${run.state}: ${run.error}`);
    }
    return { id: run.id, ...(await this.optimization.FetchRun({ id: run.id })) };
  }

  /** News of a run until it ends. Each step comes once, even if the server is replaced. */
  async *watch(id, fromStep = 0) {
    let backOff = this.#backOff();
    for (;;) {
      try {
        for await (const news of this.optimization.WatchRun({ id, from_step: fromStep })) {
          this.#answered = true;
          backOff = this.#backOff();
          if (news.steps.length) fromStep = news.steps.at(-1).step + 1;
          yield news;
        }
        return;
      } catch (error) {
        await backOff(error);
      }
    }
  }

  #service(schema, name) {
    const methods = Object.entries(schema[`symcell.v1.${name}`]).map(([rpc, method]) => {
      const checked = (request = {}) => {
        check(schema, method.requestType.type, request);
        const { path, requestSerialize, responseDeserialize } = method;
        return [path, requestSerialize, responseDeserialize, request, this.#metadata];
      };
      return method.responseStream
        ? [rpc, (request) => this.#stream(checked(request))]
        : [rpc, async (request) => this.#unary(checked(request))];
    });
    return Object.fromEntries(methods);
  }

  async *#stream(call) {
    const stream = this.#channel.makeServerStreamRequest(...call);
    try {
      yield* stream;
    } finally {
      stream.on("error", () => {}); // cancelling reports itself as an error
      stream.cancel();
    }
  }

  async #unary(call) {
    const backOff = this.#backOff();
    for (;;) {
      try {
        const response = await new Promise((resolve, reject) => {
          this.#channel.makeUnaryRequest(...call, (error, reply) =>
            error ? reject(error) : resolve(reply),
          );
        });
        this.#answered = true;
        return response;
      } catch (error) {
        await backOff(error);
      }
    }
  }

  /** A function that waits after an error worth another try, and throws any other. */
  #backOff() {
    let deadline;
    let pause = 20;
    return async (error) => {
      deadline ??= Date.now() + 1000 * this.#retrySeconds;
      const full = error.metadata?.get("symcell-full").length > 0;
      const away = error.code === grpc.status.UNAVAILABLE && this.#answered;
      if (!(full || away) || Date.now() >= deadline) throw error;
      await sleep(pause);
      pause = Math.min(2 * pause, 1000);
    };
  }
}
