/* The BPF sweep through libpcap's interpreter. `words` holds four numbers for each instruction. */
#include <pcap.h>

long run(const long *words, long word_count, const u_char **packets, const long *lengths, long count, long rounds) {
  struct bpf_insn filter[word_count / 4];
  for (long i = 0; i < word_count; i += 4)
    filter[i / 4] = (struct bpf_insn){words[i], words[i + 1], words[i + 2], words[i + 3]};
  long kept = 0;
  for (long round = 0; round < rounds; round++)
    for (long i = 0; i < count; i++) kept += bpf_filter(filter, packets[i], lengths[i], lengths[i]) != 0;
  return kept;
}
