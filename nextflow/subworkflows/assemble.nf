include { BAYESTX_KMERIZE } from '../modules/bayestx/kmerize/main'
include { BAYESTX_BUILDGRAPH } from '../modules/bayestx/buildgraph/main'
include { BAYESTX_ENUMERATE } from '../modules/bayestx/enumerate/main'
include { BAYESTX_SAMPLE } from '../modules/bayestx/sample/main'
include { BAYESTX_GATHER as GATHER_GRAPHS } from '../modules/bayestx/gather/main'
include { BAYESTX_GATHER as GATHER_CANDIDATES } from '../modules/bayestx/gather/main'
include { BAYESTX_GATHER as GATHER_ASSEMBLY } from '../modules/bayestx/gather/main'
include { staged } from './sheet'

// In name order, since the order in which shards finish must not change a task's hash.
def allParts(parts, name) {
    return parts.map { _meta, part -> part }.toSortedList { part -> part.name }.map { all -> [[id: name], all] }
}

// All or none, since each is staged beside the alignments that have its place in the list.
def indexesOf(alignments) {
    def found = alignments.collect { path ->
        def names = ['bai', 'csi', 'crai'].collectMany { suffix -> ["${path.name}.${suffix}", "${path.baseName}.${suffix}"] }
        names.collect { name -> path.resolveSibling(name.toString()) }.find { index -> index.exists() }
    }
    return found.contains(null) ? [] : found
}

// One assembly of all the samples.
workflow ASSEMBLE {
    take:
    rows // value: the sheet
    genome // value: a path, or [] for de novo
    guide // a path, or []
    guided // boolean
    shards // integer

    main:
    def whole = channel.of('')
    def parts = shards > 1 ? channel.fromList((1..shards).collect { i -> "${i}/${shards}".toString() }) : channel.of('')
    def columns = guided ? ['bam'] : ['fastq_1', 'fastq_2']
    def reads = rows.map { all ->
        def lacking = all.sample - all.findAll { row -> row[columns[0]] }.sample
        if (lacking) {
            error("sample '${lacking[0]}' has no ${columns[0]}; give --genome for a guided assembly, or FASTQ files of short reads for a de novo one")
        }
        all
    }
    def kmers = channel.value([])
    def found = channel.empty()
    if (!guided) {
        BAYESTX_KMERIZE(reads.map { all -> [[id: 'reads']] + staged(all, columns) })
        kmers = BAYESTX_KMERIZE.out.kmers.map { _meta, counts -> counts }
        found = BAYESTX_KMERIZE.out.summary
    }

    def samples = reads.map { all -> staged(all, columns + ['condition']) }.map { sheet, files ->
        [[id: 'reads'], sheet, files, guided && shards > 1 ? indexesOf(files) : []]
    }
    BAYESTX_BUILDGRAPH(samples.combine(guided ? parts : whole), kmers, genome, guide)
    def graphs = BAYESTX_BUILDGRAPH.out
    def scattered = guided && shards > 1
    if (scattered) {
        GATHER_GRAPHS(allParts(graphs.graphs, 'reads.graphs'))
    }
    found = found.mix(scattered ? GATHER_GRAPHS.out.summary : graphs.summary)

    BAYESTX_ENUMERATE((scattered ? GATHER_GRAPHS.out.whole : graphs.graphs).map { _meta, all -> [[id: 'reads'], all] }.combine(parts))
    def candidates = BAYESTX_ENUMERATE.out
    if (shards > 1) {
        GATHER_CANDIDATES(allParts(candidates.candidates, 'reads.candidates'))
    }
    found = found.mix(shards > 1 ? GATHER_CANDIDATES.out.summary : candidates.summary)

    BAYESTX_SAMPLE((shards > 1 ? GATHER_CANDIDATES.out.whole : candidates.candidates).map { _meta, all -> [[id: 'assembly'], all] }.combine(parts))
    if (shards > 1) {
        GATHER_ASSEMBLY(allParts(BAYESTX_SAMPLE.out.assembly, 'assembly'))
    }

    emit:
    folder = (shards > 1 ? GATHER_ASSEMBLY.out.whole : BAYESTX_SAMPLE.out.assembly.first()).map { _meta, path -> path }
    summaries = found.map { _meta, path -> path }
}
