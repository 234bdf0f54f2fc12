// Reads lines of Yacht Devices RAW, Actisense N2K ASCII or canboat's own format. Prints each whole message as
// canboatjs decodes it.
const fs = require("fs");
const { FromPgn } = require("@canboat/canboatjs");

const parser = new FromPgn();
parser.on("error", (_, error) => {
  throw error;
});
for (const line of fs.readFileSync(0, "utf8").split(/\r?\n/).filter(Boolean)) {
  const message = parser.parseString(line);
  if (message) console.log(JSON.stringify(message));
}
