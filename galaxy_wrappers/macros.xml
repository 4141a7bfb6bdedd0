<macros>
    <token name="@TOOL_VERSION@">0.2.0</token>
    <token name="@VERSION_SUFFIX@">0</token>
    <token name="@PROFILE@">24.0</token>
    <token name="@READ_FORMATS@">fastqsanger,fastqsanger.gz,fastqsanger.bz2,fasta,fasta.gz</token>
    <token name="@THREADS@">--threads "\${GALAXY_SLOTS:-1}"</token>
    <xml name="requirements">
        <edam_topics>
            <edam_topic>topic_3170</edam_topic>
            <edam_topic>topic_3308</edam_topic>
        </edam_topics>
        <requirements>
            <requirement type="package" version="@TOOL_VERSION@">bayestx</requirement>
        </requirements>
        <yield/>
        <version_command>bayestx --version</version_command>
    </xml>

    <!-- Dataset names reach the tools only inside this JSON file, and never through the shell. -->
    <token name="@READS_AS_JSON@"><![CDATA[#import json
#set $rows = []
#if $reads.layout == "pairs"
    #for $name in $reads.pairs.keys()
        #silent $rows.append({"sample": str($name), "fastq_1": str($reads.pairs[$name].forward), "fastq_2": str($reads.pairs[$name].reverse)})
    #end for
#elif $reads.layout == "pair"
    #silent $rows.append({"sample": "sample", "fastq_1": str($reads.pair.forward), "fastq_2": str($reads.pair.reverse)})
#else
    #for $each in $reads.single
        #silent $rows.append({"sample": str($each.element_identifier), "fastq_1": str($each)})
    #end for
#end if
#echo json.dumps($rows)
]]></token>
    <xml name="samples_reads">
        <conditional name="reads">
            <param name="layout" type="select" label="Reads">
                <option value="pairs">Paired-end: a list of pairs, one for each sample</option>
                <option value="pair">Paired-end: one pair</option>
                <option value="single">Single-end or interleaved: one dataset for each sample</option>
            </param>
            <when value="pairs">
                <param name="pairs" type="data_collection" collection_type="list:paired" format="@READ_FORMATS@" label="List of pairs"/>
            </when>
            <when value="pair">
                <param name="pair" type="data_collection" collection_type="paired" format="@READ_FORMATS@" label="Pair"/>
            </when>
            <when value="single">
                <param name="single" type="data" multiple="true" format="@READ_FORMATS@" label="Read files"/>
            </when>
        </conditional>
    </xml>
    <xml name="strandedness">
        <param argument="--strandedness" type="select" label="Strandedness">
            <option value="auto" selected="true">Detect it from the reads</option>
            <option value="rf">Read 1 is antisense (dUTP)</option>
            <option value="fr">Read 1 is sense</option>
            <option value="none">Unstranded</option>
        </param>
    </xml>
    <xml name="read_type">
        <param argument="--read-type" type="select" label="Kind of aligned reads">
            <option value="auto" selected="true">Detect it in each file</option>
            <option value="short">Short</option>
            <option value="long">Long: Nanopore or PacBio</option>
        </param>
    </xml>
    <xml name="seed">
        <param argument="--seed" type="integer" min="0" value="1" label="Random seed" help="The same input and seed give the same result"/>
    </xml>
    <xml name="column_value" token_name="" token_label="" token_help="">
        <param name="@NAME@" type="text" optional="true" label="@LABEL@" help="@HELP@">
            <!-- Every command passes this through shlex, so none of it needs changing. -->
            <sanitizer sanitize="false"/>
        </param>
    </xml>
    <xml name="question">
        <section name="design" title="Design">
            <expand macro="column_value" name="tested" label="Condition to test" help="Default: the table's second. Or COLUMN=VALUE"/>
            <expand macro="column_value" name="baseline" label="Reference condition" help="Default: the table's first. Fill in both or neither"/>
            <repeat name="further" title="Further contrast">
                <expand macro="column_value" name="tested" label="Condition to test"/>
                <expand macro="column_value" name="baseline" label="Reference condition"/>
            </repeat>
            <param argument="--all-pairs" type="boolean" truevalue="--all-pairs" falsevalue="" label="Test every pair of conditions, and for any difference"/>
            <expand macro="column_value" name="covariates" label="Columns to adjust for" help="Such as a donor or a batch; separate them with commas"/>
            <expand macro="column_value" name="formula" label="Or a formula of the table's columns" help="Such as ~ donor + strain * diet"/>
            <expand macro="column_value" name="terms" label="Terms to test" help="Such as strain:diet; separate them with commas"/>
        </section>
    </xml>
    <token name="@QUESTION@"><![CDATA[
#if $design.tested or $design.baseline
    --contrast #echo shlex.join([str($design.tested or ""), str($design.baseline or "")])#
#end if
#for $pair in $design.further
    --contrast #echo shlex.join([str($pair.tested or ""), str($pair.baseline or "")])#
#end for
    $design.all_pairs
#if $design.covariates
    --covariates #echo shlex.join([$name.strip() for $name in str($design.covariates).split(",")])#
#end if
#if $design.formula
    --design #echo shlex.quote(str($design.formula))#
#end if
#if $design.terms
    --test #echo shlex.join([$name.strip() for $name in str($design.terms).split(",")])#
#end if
    ]]></token>
    <xml name="comparisons" token_folder="">
        <collection name="comparisons" type="list" label="${tool.name} on ${on_string}: further comparisons">
            <discover_datasets pattern="comparisons/(?P&lt;designation&gt;.+)\.tsv" directory="@FOLDER@" format="tabular" recurse="true" match_relative_path="true"/>
            <filter>design["further"] or design["all_pairs"] or design["terms"]</filter>
        </collection>
    </xml>
    <xml name="summary" token_file="">
        <data name="summary" format="json" from_work_dir="@FILE@" label="${tool.name} on ${on_string}: summary"/>
    </xml>

    <xml name="test_pair" token_sample="">
        <collection type="paired">
            <element name="forward" value="@SAMPLE@_1.fq.gz" ftype="fastqsanger.gz"/>
            <element name="reverse" value="@SAMPLE@_2.fq.gz" ftype="fastqsanger.gz"/>
        </collection>
    </xml>
    <xml name="test_output_has" token_name="summary" token_text="">
        <output name="@NAME@">
            <assert_contents>
                <has_text_matching expression="@TEXT@"/>
            </assert_contents>
        </output>
    </xml>

    <xml name="citations">
        <citations>
            <citation type="doi">10.1186/s13059-014-0501-4</citation>
            <citation type="doi">10.1038/s41598-021-97015-x</citation>
            <citation type="doi">10.1093/bioinformatics/bts260</citation>
            <citation type="doi">10.1093/bioinformatics/btv483</citation>
        </citations>
    </xml>
    <token name="@SUITE_HELP@"><![CDATA[
**The suite**

bayestx turns RNA-seq reads into transcripts, abundances and differential expression, and says how
sure it is of each. Its tools run in this order: kmerize (de novo only), buildgraph, enumerate,
sample, annotate, quantify, diffexpr, events. evaluate scores any of their results.
    ]]></token>
</macros>
