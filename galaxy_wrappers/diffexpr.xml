<tool id="bayestx_diffexpr" name="bayestx diffexpr" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>tests for differential expression and isoform usage</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements">
        <required_files>
            <include path="stage_inputs.py"/>
        </required_files>
    </expand>
    <command detect_errors="exit_code"><![CDATA[
#import shlex
python3 '$__tool_directory__/stage_inputs.py' '$datasets' '$table' &&
bayestx diffexpr
    --samples samples.tsv
#if $counts
    --counts counts
#else
    --quant quant
#end if
#if $tx2gene
    --tx2gene '$tx2gene'
#end if
@QUESTION@
    --min-fold-change $min_fold_change
    --model '$model'
    --seed $seed
    @THREADS@
    -o diffexpr &&
#if $annotation
    mkdir annotation &&
    #for $name in ["summary.json", "transcripts.tsv", "transcripts.gtf", "proteins.fa"]
        tar -xOf '$annotation' ./$name >annotation/$name &&
    #end for
#end if
bayestx report . --samples samples.tsv -o report
    ]]></command>
    <configfiles>
        <configfile name="datasets"><![CDATA[#import json
#set $rows = []
#for $each in ($counts or $archives)
    #if $each
        #silent $rows.append({"sample": str($each.element_identifier), "counts" if $counts else "archive": str($each)})
    #end if
#end for
#echo json.dumps($rows)
]]></configfile>
    </configfiles>
    <inputs>
        <param name="archives" type="data" multiple="true" optional="true" format="tar" label="Quantification archives" help="From bayestx quantify; one for each sample"/>
        <param argument="--counts" type="data" multiple="true" optional="true" format="tabular,csv,tsv" label="Or counts" help="One table, or a dataset for each sample, from featureCounts, htseq-count or STAR"/>
        <param name="table" type="data" format="tabular,csv,tsv" label="Sample table" help="Columns sample, condition and any covariates"/>
        <param argument="--tx2gene" type="data" optional="true" format="tabular,gtf,gff3" label="Transcripts to genes" help="Genes and isoform usage are then tested too"/>
        <param name="annotation" type="data" optional="true" format="tar" label="Annotation archive" help="From bayestx annotate; the report then draws each gene's isoforms and proteins"/>
        <expand macro="question"/>
        <param argument="--min-fold-change" type="float" min="1" value="1" label="Call only changes beyond this fold" help="2 is a doubling or a halving"/>
        <param argument="--model" type="select" label="Model">
            <option value="default" selected="true">Default</option>
            <option value="bitseq">BitSeq</option>
        </param>
        <expand macro="seed"/>
    </inputs>
    <outputs>
        <data name="transcripts" format="tabular" from_work_dir="diffexpr/transcripts.tsv" label="${tool.name} on ${on_string}: transcripts"/>
        <data name="genes" format="tabular" from_work_dir="diffexpr/genes.tsv" label="${tool.name} on ${on_string}: genes">
            <filter>tx2gene</filter>
        </data>
        <data name="usage" format="tabular" from_work_dir="diffexpr/usage.tsv" label="${tool.name} on ${on_string}: isoform usage">
            <filter>tx2gene</filter>
        </data>
        <expand macro="comparisons" folder="diffexpr"/>
        <data name="report" format="html" from_work_dir="report/report.html" label="${tool.name} on ${on_string}: report"/>
        <expand macro="summary" file="diffexpr/summary.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="5">
            <param name="archives" value="A1.tar,A2.tar,B1.tar,B2.tar" ftype="tar"/>
            <param name="table" value="archives.tsv" ftype="tabular"/>
            <param name="tx2gene" value="tx2gene.tsv" ftype="tabular"/>
            <section name="design">
                <param name="tested" value="it's &quot;B&quot; $1"/>
                <param name="baseline" value="A"/>
                <param name="covariates" value="the batch"/>
            </section>
            <expand macro="test_output_has" name="transcripts" text="log2fc.*qvalue.*\nG"/>
            <expand macro="test_output_has" name="genes" text="log2fc.*qvalue.*\nG"/>
            <expand macro="test_output_has" text="it's ..B.. .1"/>
        </test>
        <test expect_num_outputs="4">
            <param name="counts" value="counts.tsv" ftype="tabular"/>
            <param name="table" value="conditions.tsv" ftype="tabular"/>
            <section name="design">
                <param name="tested" value="B"/>
                <param name="baseline" value="A"/>
                <repeat name="further">
                    <param name="tested" value="A"/>
                    <param name="baseline" value="B"/>
                </repeat>
                <param name="formula" value="~ condition"/>
            </section>
            <expand macro="test_output_has" name="transcripts" text="log2fc.*qvalue.*\nG"/>
            <output_collection name="comparisons" type="list" count="1"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Tests each transcript for a change between conditions, taking the uncertainty of its abundance
into account. Each condition needs replicates.

A sample is named after its archive's dataset or collection element. The sample table has a header
row, and uses those names::

    sample     condition   donor
    control1   control     d1
    control2   control     d2
    treated1   treated     d1
    treated2   treated     d2

In the results, ``log2fc`` is the tested condition over the reference, ``pplr`` is the probability
that it is positive, and ``qvalue`` controls the false discovery rate.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
