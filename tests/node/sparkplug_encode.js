// Encodes Sparkplug B with Eclipse Tahu's library: a line of JSON in, a line of hexadecimal out.
const readline = require("node:readline");
const { encodePayload } = require("sparkplug-payload").get("spBv1.0");
const { Payload } = require("sparkplug-payload/lib/sparkplugPayloadProto").org.eclipse.tahu.protobuf;

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const request = JSON.parse(line);
  if (request.decode) {
    console.log(JSON.stringify(Payload.decode(Buffer.from(request.decode, "hex"))));
  } else {
    // The library's front end knows no arrays and always sends a type, so `raw` goes straight to its schema.
    const bytes = request.raw ? Payload.encode(Payload.fromObject(request)).finish() : encodePayload(request);
    console.log(Buffer.from(bytes).toString("hex"));
  }
});
